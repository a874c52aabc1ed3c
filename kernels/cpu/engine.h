// The contract between the driver and the code that is compiled once per instruction set.
// Only plain data crosses it: an inline library function compiled for AVX-512 could otherwise be
// the copy that the linker keeps.
#pragma once
#include "../histogram.h"
#include "../picture.h"
#include "../windows.h"

constexpr int kTilePixels = 256;
constexpr int kRegisters = 16;
constexpr int kWays = 4;  // copies of a histogram, so that runs of one value do not queue

struct Instruction {
  int step, source, target;  // register 0 holds the samples
  int tally;                 // where the result is counted, or -1
};

struct Tally {
  int rule, bins, first_slot;
  float scale, offset;
};

enum SampleType { kU8, kU16, kF16, kF32, kF64 };
enum Shortcut { kNoShortcut, kRgb8Vividness, kYcbcr8Vividness };

struct Program {
  const Instruction* instructions;
  int instruction_count;
  const Tally* tallies;
  int sample_type, shortcut;
  Constants k;
};

struct Span {  // a rectangle of one image
  int image, top, bottom;
  i64 left, right;
};

struct Totals {
  u32* slots;
  int way_stride;  // 0 when there is one copy
  double* sums;    // per tally: the values' sum, and their squares'
  i64 pixels;
  bool invalid;
};

struct Output {
  Plane channel[3];
  int sample_type;
  bool fills;  // whether pixels that are left out get `fill`
  float fill;
};

constexpr int kBlockRows = 32, kBlockColumns = 992;  // windows in one task
constexpr int kBlockPitch = kBlockColumns + 32;
constexpr int kSortLanes = 32;

struct WindowScratch {
  float cosines[kBlockRows + kLargestWindow][kBlockPitch];
  float sines[kBlockRows + kLargestWindow][kBlockPitch];
  u16 sorted[kLargestWindow * kLargestWindow][kSortLanes];
  u32 counts[kWindowCounts + 1];  // the last takes what is left out
};

constexpr u32 kChromaPairs = 1 << 16;
constexpr int kMostPaletteTallies = 64;
constexpr int kMostWaitingFrames = 16, kEnoughWaitingCells = 1 << 17;

// A pair's 256 counts, then its 32 cells' numbers. The odd strides spread neighbours over a cache.
GV_INLINE u32 palette_row(u32 pair) { return (pair + 11 * (pair >> 8)) * 304; }

struct Palette {        // see palette.h; all of it starts as zeros
  u32 *counts, *marks;  // of the frame in hand; a mark is a bit for each of a pair's cells
  float* values;        // [cell][tally, then its counts][8]
  u32* owners;          // [cell]: its pair, and its place in the pair
  u32* used;            // the cells that have counts
  u32* listed;          // the cells of each frame that waits, in rising order
  u32* listed_counts;   // eight for each of those
  i64* slots;           // pooled over the frames
  double* sums;
  int tally_count, capacity, stored, used_count;
  i64 pixels;                                   // in the cells' totals, or more
  int waiting, starts[kMostWaitingFrames + 1];  // frames, and where each begins in `listed`
  i64 sizes[kMostWaitingFrames];
};

constexpr int kLookCounts = 26, kLookScratchPlanes = 9;

struct Engine {
  // With a guide plane, each pixel counts that many times.
  void (*score)(const Program&, const Picture&, Span, Totals&);
  // Scores the columns that a shortcut can, and returns the first that it left.
  i64 (*score_by_shortcut)(const Program&, const Picture&, Span, Totals&);
  // Returns whether the samples were valid.
  bool (*transform)(const Program&, const Picture&, Span, const Output&);
  void (*count_windows)(const WindowPlanes&, Span, WindowScratch&);
  void (*locate_hues)(const WindowPlanes&, Span, WindowScratch&, u16* out);
  // Returns false, having added nothing, for a frame with too many colours.
  bool (*add_to_palette)(const Picture&, Palette&);
  // Adds to a row for each frame that waits: pixels, each tally's two sums, Chen's bin numbers.
  void (*settle_palette)(const Program&, Palette&, double* rows);
  void (*drain_palette)(const Program&, Palette&);
  // The grid is three planes in [0, 1], negative where a pixel is left out. False if all are.
  bool (*count_looks)(const float* grid, int rows, int columns, short* scratch, double* out);
};

extern const Engine baseline_engine, avx2_engine, avx512_engine;
