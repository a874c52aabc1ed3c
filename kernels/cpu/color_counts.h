// How often each 8-bit colour occurs in some rows of a picture.
#pragma once
#include <cstdlib>
#include <memory>
#include <new>
#include <vector>

#include "engine.h"

class ColorCounts {
 public:
  static constexpr u32 kColors = 1 << 24;

  // calloc leaves the pages of colours that never occur untouched.
  ColorCounts() : low_(static_cast<u8*>(std::calloc(kColors, 1)), &std::free) {
    if (!low_) throw std::bad_alloc();
  }

  // Counts the pixels of rows `top` to `bottom` - 1.
  void count(const Picture& p, int top, int bottom) {
    u8* const low = low_.get();
    const i64 step = p.channel[0].column_stride;
    for (int y = top; y < bottom; ++y) {
      const u8* r = address<const u8>(p.channel[0], 0, y, 0);
      const u8* g = address<const u8>(p.channel[1], 0, y, 0);
      const u8* b = address<const u8>(p.channel[2], 0, y, 0);
      for (i64 x = 0, at = 0; x < p.width; ++x, at += step) {
        const u32 color = r[at] | g[at] << 8 | b[at] << 16;
        if (++low[color] == 0) carries_.push_back(color);
      }
    }
  }

  // low() holds each colour's count modulo 256. carries() lists a colour once for every 256.
  const u8* low() const { return low_.get(); }
  const std::vector<u32>& carries() const { return carries_; }

 private:
  std::unique_ptr<u8, decltype(&std::free)> low_;
  std::vector<u32> carries_;
};
