// Owns a colour table's arrays. Pages that no colour touches take no memory.
#pragma once

#include <sys/mman.h>

#include <new>
#include <utility>
#include <vector>

#include "engine.h"

class ColorTableMemory {
 public:
  static constexpr std::size_t kValueBytes = 120 << 20;
  static constexpr std::size_t kMostListed = 32 * kChromaPairs + kEnoughQueuedCells;

  ColorTableMemory(int accumulator_count, int slot_count) {
    const int capacity = int(kValueBytes / (32 * (accumulator_count + 1) + 8));
    table = {zeros<u32>(color_table_row(kChromaPairs)),
             zeros<u32>(kChromaPairs),
             zeros<float>(kValueBytes / sizeof(float)),
             zeros<u32>(capacity),
             zeros<u32>(capacity),
             zeros<u32>(kMostListed),
             zeros<u32>(8 * kMostListed),
             zeros<i64>(slot_count + 1),
             zeros<double>(2 * accumulator_count),
             accumulator_count,
             capacity};
#ifdef MADV_HUGEPAGE
    madvise(table.values, kValueBytes, MADV_HUGEPAGE);
#endif
  }
  ColorTableMemory(const ColorTableMemory&) = delete;
  ~ColorTableMemory() {
    for (const auto& [start, size] : maps_) munmap(start, size);
  }

  ColorTable table;

 private:
  template <class T>
  T* zeros(std::size_t count) {
    void* start = mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (start == MAP_FAILED) throw std::bad_alloc();
    maps_.emplace_back(start, count * sizeof(T));
    return static_cast<T*>(start);
  }

  std::vector<std::pair<void*, std::size_t>> maps_;
};
