// The contract between the driver and the code that is compiled once per instruction set.
// Only plain data crosses it: an inline library function compiled for AVX-512 could otherwise be
// the copy that the linker keeps.
#pragma once
#include "../gradient.h"
#include "../histogram.h"
#include "../picture.h"
#include "../windows.h"
#include "tile_layout.h"

constexpr int kRegisters = 16;  // tiles that hold a program's intermediate results
constexpr int kWays =
    4;  // copies of a histogram, so that runs of one value do not wait on one counter

// One step of a program, from one register to another.
struct Instruction {
  int step;    // an index into kSteps
  int source;  // register 0 holds the samples
  int target;
  int accumulator;  // where the result is counted, or -1
};

enum SampleType { kU8, kU16, kF16, kF32, kF64 };
// Fused AVX2 loops that replace the commonest programs.
enum Shortcut { kNoShortcut, kRgb8Vividness, kYcbcr8Vividness };

// The steps to run on each pixel, and the accumulators that take their results.
struct Program {
  const Instruction* instructions;
  int instruction_count;
  const Accumulator* accumulators;
  int sample_type;
  int shortcut;
  Constants k;
};

struct Span {  // a rectangle of one image
  int image;
  int top;
  int bottom;
  i64 left;
  i64 right;
};

// What scoring a span adds to.
struct Totals {
  u32* slots;
  int way_stride;  // 0 when there is one copy
  double* sums;    // per accumulator: the values' sum, and their squares'
  i64 pixels;
  bool invalid;
};

// Where a transform writes.
struct Output {
  Plane channel[3];
  int sample_type;
  bool fills;  // whether pixels that are left out get `fill`
  float fill;
};

constexpr int kBlockRows = 32;  // windows in one task
constexpr int kBlockColumns = 992;
constexpr int kBlockPitch = kBlockColumns + 32;
constexpr int kSortLanes = 32;

// One thread's working memory for window statistics.
struct WindowScratch {
  float cosines[kBlockRows + kLargestWindow][kBlockPitch];
  float sines[kBlockRows + kLargestWindow][kBlockPitch];
  u16 sorted[kLargestWindow * kLargestWindow][kSortLanes];
  u32 counts[kWindowCounts + 1];  // the last takes what is left out
};

constexpr u32 kChromaPairs = 1 << 16;
constexpr int kMostTableAccumulators = 64;
constexpr int kMostQueuedFrames = 16;
constexpr int kEnoughQueuedCells = 1 << 17;

// Returns where a chroma pair's row starts in `counts`: 256 counts, one for each luma, and then
// the numbers of its 32 cells. The odd strides spread neighbours over the cache.
GV_INLINE u32 color_table_row(u32 pair) { return (pair + 11 * (pair >> 8)) * 304; }

// The measures of each colour that a video has shown; see color_table.h. It starts as zeros.
struct ColorTable {
  u32* counts;         // of the frame being counted
  u32* marks;          // [pair]: a bit for each of its cells that this frame has
  float* values;       // [cell][accumulator, then its counts][8]
  u32* cell_keys;      // [cell]: its pair, and its place in the pair
  u32* used;           // the cells that have counts
  u32* listed;         // the cells of each queued frame, in rising order
  u32* listed_counts;  // eight for each of those
  i64* slots;          // pooled over the frames
  double* sums;
  int accumulator_count;
  int capacity;  // cells that there is room for
  int stored;    // cells that have values
  int used_count;
  i64 pixels;  // in the cells' totals, or more
  int queued_frames;
  int starts[kMostQueuedFrames + 1];  // where each queued frame begins in `listed`
  i64 frame_pixels[kMostQueuedFrames];
};

constexpr int kStatisticCount = 26;
constexpr int kStatisticScratchPlanes = 9;

// The entry points of one instruction set.
struct Engine {
  // Adds a span's measures to the totals. With a guide plane, each pixel counts that many times.
  void (*score)(const Program&, const Picture&, Span, Totals&);
  // Scores the columns that a shortcut can, and returns the first that it left.
  i64 (*score_by_shortcut)(const Program&, const Picture&, Span, Totals&);
  // Stores each pixel's result, and returns whether the samples were valid.
  bool (*transform)(const Program&, const Picture&, Span, const Output&);
  // Stores the gradient of the program's value with respect to each sample.
  void (*gradient)(const Program&, const Picture&, Span, const Output&, const Upstream&);
  // Adds a block's window statistics to the scratch counts.
  void (*count_windows)(const WindowPlanes&, Span, WindowScratch&);
  // Writes the mean or median hue of each of a block's windows.
  void (*locate_hues)(const WindowPlanes&, Span, WindowScratch&, u16* out);
  // Queues a frame. Returns false, having added nothing, for a frame with too many colours.
  bool (*add_to_color_table)(const Picture&, ColorTable&);
  // Adds to a row for each queued frame: pixels, each accumulator's two sums, Chen's bin numbers.
  void (*score_queued_frames)(const Program&, ColorTable&, double* rows);
  // Adds the cells' totals to the pooled histograms and sums.
  void (*flush_color_table)(const Program&, ColorTable&);
  // Computes image statistics from three planes in [0, 1], which are negative where a pixel is
  // left out. Returns false if all are.
  bool (*color_statistics)(const float* grid, int rows, int columns, short* scratch, double* out);
};

extern const Engine baseline_engine;
extern const Engine avx2_engine;
extern const Engine avx512_engine;
