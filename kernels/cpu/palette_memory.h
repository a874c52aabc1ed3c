// Owns a palette's tables. Pages that no colour touches take no memory.
#pragma once

#include <sys/mman.h>

#include <new>
#include <utility>
#include <vector>

#include "engine.h"

class PaletteMemory {
 public:
  static constexpr std::size_t kValueBytes = 120 << 20;
  static constexpr std::size_t kMostListed = 32 * kChromaPairs + kEnoughWaitingCells;

  PaletteMemory(int tally_count, int slot_count) {
    const int capacity = int(kValueBytes / (32 * (tally_count + 1) + 8));
    palette = {zeros<u32>(palette_row(kChromaPairs)),
               zeros<u32>(kChromaPairs),
               zeros<float>(kValueBytes / sizeof(float)),
               zeros<u32>(capacity),
               zeros<u32>(capacity),
               zeros<u32>(kMostListed),
               zeros<u32>(8 * kMostListed),
               zeros<i64>(slot_count + 1),
               zeros<double>(2 * tally_count),
               tally_count,
               capacity};
#ifdef MADV_HUGEPAGE
    madvise(palette.values, kValueBytes, MADV_HUGEPAGE);
#endif
  }
  PaletteMemory(const PaletteMemory&) = delete;
  ~PaletteMemory() {
    for (const auto& [start, size] : maps_) munmap(start, size);
  }

  Palette palette;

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
