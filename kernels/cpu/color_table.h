// Scores 8-bit Y'CbCr frames by counting their colours, each of which is worked out once.
//
// A cell is eight neighbouring lumas of one chroma pair, so that its counts, and its values of one
// measure, are one vector each. Frames are queued until there are several, since they share most of
// their cells, whose values then come from memory once for them all.
#pragma once

#include "score.h"

// A cell's key is its chroma pair, Cb | Cr << 8, followed by five bits for its place among the
// pair's 32 cells. That place is luma / 8.
constexpr int kCellBits = 5;
constexpr u32 kCellMask = (1 << kCellBits) - 1;

using Floats8 = float __attribute__((vector_size(32), may_alias));
using Ints8 = int __attribute__((vector_size(32), may_alias));
using Doubles4 = double __attribute__((vector_size(32)));

// Counts a row of chroma with its one or two rows of luma, two columns to a sample.
template <int rows>
void count_pairs_of_columns(const u8* upper, const u8* lower, const u32* pairs, int n,
                            ColorTable& table) {
  u32* const counts = table.counts;
  u32 marks[kTilePixels];
  u32 starts[kTilePixels];
  for (int i = 0; i < n; ++i) {
    const auto mark = [&](const u8* luma) {
      return 1u << (luma[2 * i] >> 3) | 1u << (luma[2 * i + 1] >> 3);
    };
    marks[i] = mark(upper) | mark(lower);
    starts[i] = color_table_row(pairs[i]);
  }
  for (int i = 0; i < n;) {
    const int stop = lesser(i + 4, n);
    u64 top = 1;
    u64 bottom = 0;
    if (stop == i + 4) {
      __builtin_memcpy(&top, upper + 2 * i, 8);
      __builtin_memcpy(&bottom, lower + 2 * i, 8);
    }
    // A flat run would make each increment wait for the last.
    if (top == bottom && top == (top >> 8 | top << 56) && pairs[i] == pairs[i + 1] &&
        pairs[i] == pairs[i + 2] && pairs[i] == pairs[i + 3]) {
      counts[starts[i] + upper[2 * i]] += 8 * rows;
      table.marks[pairs[i]] |= marks[i];
      i = stop;
    }
    for (; i < stop; ++i) {
      u32* row = counts + starts[i];
      ++row[upper[2 * i]];
      ++row[upper[2 * i + 1]];
      if constexpr (rows == 2) {
        ++row[lower[2 * i]];
        ++row[lower[2 * i + 1]];
      }
      table.marks[pairs[i]] |= marks[i];
    }
  }
}

// Adds a frame's pixels to the table's counts, and marks the cells that they fall in.
inline void count_colors(const Picture& p, ColorTable& table) {
  const int halved = p.shift_x == 1 && p.channel[0].column_stride == 1 ? p.width / 2 : 0;
  for (int y = 0; y < p.height;) {
    const int rows = p.shift_y && y + 1 < p.height ? 2 : 1;
    const auto start = [&](int c, int row) { return address<const u8>(p.channel[c], 0, row, 0); };
    const u8* upper = start(0, y);
    const u8* lower = start(0, y + rows - 1);
    const u8* cb = start(1, y >> p.shift_y);
    const u8* cr = start(2, y >> p.shift_y);
    const i64 step = p.channel[1].column_stride;
    for (int x = 0; x < halved; x += kTilePixels) {
      const int n = lesser(kTilePixels, halved - x);
      u32 pairs[kTilePixels];
      if (step == 1) {
        for (int i = 0; i < n; ++i) pairs[i] = cb[x + i] | cr[x + i] << 8;
      } else {
        for (int i = 0; i < n; ++i) pairs[i] = cb[(x + i) * step] | cr[(x + i) * step] << 8;
      }
      (rows == 2 ? count_pairs_of_columns<2>
                 : count_pairs_of_columns<1>)(upper + 2 * x, lower + 2 * x, pairs, n, table);
    }
    for (int row = 0; row < rows; ++row) {
      for (int x = 2 * halved; x < p.width; ++x) {
        const u32 pair = cb[(x >> p.shift_x) * step] | cr[(x >> p.shift_x) * step] << 8;
        const u8 luma = (row ? lower : upper)[x * p.channel[0].column_stride];
        ++table.counts[color_table_row(pair) + luma];
        table.marks[pair] |= 1u << (luma >> 3);
      }
    }
    y += rows;
  }
}

// Lists the frame's cells, each as its pair and its place in the pair, and clears their marks.
inline int list_marked(ColorTable& table, u32* listed) {
  int n = 0;
  for (u32 first = 0; first < kChromaPairs; first += 64) {
    u32 any = 0;
    for (int i = 0; i < 64; ++i) any |= table.marks[first + i];
    for (u32 pair = first; any && pair < first + 64; ++pair) {
      for (u32 marks = table.marks[pair]; marks; marks &= marks - 1)
        listed[n++] = pair << kCellBits | __builtin_ctz(marks);
      table.marks[pair] = 0;
    }
  }
  return n;
}

inline Ints8& counts_of(const ColorTable& table, u32 cell) {
  return reinterpret_cast<Ints8*>(table.counts +
                                  color_table_row(cell >> kCellBits))[cell & kCellMask];
}

// The cell's id plus 1, or 0 if it has no values yet. kInUse is set while it has a total.
inline u32& cell_entry(const ColorTable& table, u32 cell) {
  return table.counts[color_table_row(cell >> kCellBits) + 256 + (cell & kCellMask)];
}
constexpr u32 kInUse = 1u << 31;

inline Floats8* values_of(const ColorTable& table, u32 id) {
  return reinterpret_cast<Floats8*>(table.values) + i64(id) * (table.accumulator_count + 1);
}

// The last vector of a cell holds its counts since the table was flushed.
inline Ints8& total_of_cell(const ColorTable& table, u32 id) {
  return *reinterpret_cast<Ints8*>(values_of(table, id) + table.accumulator_count);
}

// Runs the program on the colours of the stored cells from `first` on, and keeps the values.
inline void evaluate_cells(const Program& program, ColorTable& table, int first) {
  for (; first < table.stored; first += kTilePixels / 8) {
    const int cells = lesser(kTilePixels / 8, table.stored - first);
    const int n = 8 * cells;
    Tile registers[kRegisters];
    for (int i = 0; i < n; ++i) {
      const u32 key = table.cell_keys[first + i / 8];
      registers[0].c[0][i] = float((key & kCellMask) * 8 + i % 8);
      registers[0].c[1][i] = float(key >> kCellBits & 255);
      registers[0].c[2][i] = float(key >> (kCellBits + 8));
    }
    pad(registers[0], n);
    for (int i = 0; i < program.instruction_count; ++i) {
      const Instruction& next = program.instructions[i];
      kSteps[next.step](registers[next.source], registers[next.target], n, program.k,
                        registers[0].c[0]);
      const Floats8* found = reinterpret_cast<const Floats8*>(registers[next.target].c[0]);
      for (int j = 0; next.accumulator >= 0 && j < cells; ++j)
        values_of(table, first + j)[next.accumulator] = found[j];
    }
  }
}

struct DoubleSums {  // for moments that are later subtracted from each other
  Doubles4 values = {};
  Doubles4 squares = {};

  __attribute__((always_inline)) void add(const Ints8& counts, const Floats8& v) {
    for (int at = 0; at < 8; at += 4) {
      const Doubles4 x{v[at], v[at + 1], v[at + 2], v[at + 3]};
      const Doubles4 term = x * Doubles4{double(counts[at]), double(counts[at + 1]),
                                         double(counts[at + 2]), double(counts[at + 3])};
      values += term;
      squares += term * x;
    }
  }
  void add_to(double* sums) const {
    sums[0] += (values[0] + values[1]) + (values[2] + values[3]);
    sums[1] += (squares[0] + squares[1]) + (squares[2] + squares[3]);
  }
};

// Adds what has been counted to the pooled histograms and moments.
void flush_color_table(const Program& program, ColorTable& table) {
  constexpr int kCellsInTile = kTilePixels / 8;
  for (int first = 0; first < table.used_count; first += kCellsInTile) {
    const int cells = lesser(kCellsInTile, table.used_count - first);
    const u32* ids = table.used + first;
    Tile tile;
    alignas(64) u32 slots[kTilePixels];
    alignas(64) u32 counts[kTilePixels];
    int places[kTilePixels];
    int n = 0;
    for (int i = 0; i < 8 * cells; ++i) {
      places[n] = i;
      counts[n] = total_of_cell(table, ids[i / 8])[i % 8];
      n += counts[n] != 0;
    }
    for (int t = 0; t < table.accumulator_count; ++t) {
      DoubleSums sums;
      for (int j = 0; j < cells; ++j) {
        const Floats8& values = reinterpret_cast<Floats8*>(tile.c[0])[j] =
            values_of(table, ids[j])[t];
        sums.add(total_of_cell(table, ids[j]), values);
      }
      sums.add_to(table.sums + 2 * t);
      const Accumulator& accumulator = program.accumulators[t];
      if (accumulator.rule == kNoSlots) continue;
      pad(tile.c[0], 8 * cells, 0.0f);
      find_slots(accumulator, tile.c[0], tile, 0.0f, 8 * cells, slots);
      for (int i = 0; i < n; ++i)
        table.slots[accumulator.first_slot + slots[places[i]]] += counts[i];
    }
    for (int j = 0; j < cells; ++j) {
      total_of_cell(table, ids[j]) = Ints8{};
      cell_entry(table, table.cell_keys[ids[j]]) &= ~kInUse;
    }
  }
  table.used_count = 0;
}

constexpr int kCellsAtOnce = 128;
constexpr int kLeastPixelsPerCell = 6;  // with fewer, scoring each pixel is faster

struct Cells {  // some of one frame's
  const Floats8* values[kCellsAtOnce];
  Floats8 weights[kCellsAtOnce];
  const Ints8* counts;
  int n;
};

// The sums of this many accumulators from `first` on, which stay in registers.
template <int accumulators>
void add_weighted(const Cells& cells, int first, Floats8* out) {
  Floats8 sums[accumulators] = {};
  for (int j = 0; j < cells.n; ++j) {
#pragma GCC unroll 12
    for (int t = 0; t < accumulators; ++t) sums[t] += cells.weights[j] * cells.values[j][first + t];
  }
  for (int t = 0; t < accumulators; ++t) out[first + t] = sums[t];
}

// `row` takes each accumulator's two sums, then the sum of Chen's bin numbers. Only those
// accumulators that have no histogram get their squares.
inline void add_cells(const Program& program, int accumulators, const Cells& cells, double* row) {
  Floats8 sums[kMostTableAccumulators];
  int done = 0;
  for (; done + 12 <= accumulators; done += 12) add_weighted<12>(cells, done, sums);
  for (; done + 4 <= accumulators; done += 4) add_weighted<4>(cells, done, sums);
  for (; done < accumulators; ++done) add_weighted<1>(cells, done, sums);
  for (int t = 0; t < accumulators; ++t) {
    const Accumulator& accumulator = program.accumulators[t];
    DoubleSums wide;
    if (accumulator.rule == kNoSlots) {
      for (int j = 0; j < cells.n; ++j) wide.add(cells.counts[j], cells.values[j][t]);
      wide.add_to(row + 2 * t);
      continue;
    }
    for (int i = 0; i < 8; ++i) row[2 * t] += sums[t][i];
    if (accumulator.rule != kChenSlots) continue;
    for (int j = 0; j < cells.n; ++j) {
      const Floats8 values = cells.values[j][t];
      const Floats8 scaled = (values < 1.0f ? values : 1.0f) * float(accumulator.bins);
      const Floats8 below =
          __builtin_convertvector(__builtin_convertvector(scaled, Ints8), Floats8);
      wide.add(cells.counts[j], (below < scaled) | (below == 0.0f) ? below + 1.0f : below);
    }
    row[2 * accumulators] += (wide.values[0] + wide.values[1]) + (wide.values[2] + wide.values[3]);
  }
}

// Gives the listed cells from `first` on their values, and adds their counts to their totals.
inline void prepare_cells(const Program& program, ColorTable& table, int first, Cells& cells) {
  if (table.stored + cells.n > table.capacity) {
    flush_color_table(program, table);
    for (int id = 0; id < table.stored; ++id) cell_entry(table, table.cell_keys[id]) = 0;
    table.stored = 0;
  }
  const int evaluated = table.stored;
  cells.counts = reinterpret_cast<const Ints8*>(table.listed_counts) + first;
  for (int j = 0; j < cells.n; ++j) {
    const u32 cell = table.listed[first + j];
    u32 number = cell_entry(table, cell);
    if (!(number & kInUse)) {
      if (!number) {
        table.cell_keys[table.stored] = cell;
        number = ++table.stored;
      }
      table.used[table.used_count++] = number - 1;
      cell_entry(table, cell) = number | kInUse;
    }
    const u32 id = (number & ~kInUse) - 1;
    cells.values[j] = values_of(table, id);
    cells.weights[j] = __builtin_convertvector(cells.counts[j], Floats8);
    total_of_cell(table, id) += cells.counts[j];
  }
  evaluate_cells(program, table, evaluated);
}

// Scores the queued frames, adding to one of `rows` for each, and empties the queue.
void score_queued_frames(const Program& program, ColorTable& table, double* rows) {
  const int frames = table.queued_frames;
  const int width = 2 + 2 * table.accumulator_count;
  const int* ends = table.starts + 1;
  int next[kMostQueuedFrames];
  for (int f = 0; f < frames; ++f) {
    next[f] = table.starts[f];
    rows[f * width] = double(table.frame_pixels[f]);
  }
  // The frames go through the colours side by side, at most kCellsAtOnce cells at a time.
  for (u32 stop = 0; stop != ~0u;) {
    stop = ~0u;
    for (int f = 0; f < frames; ++f) {
      if (next[f] + kCellsAtOnce < ends[f])
        stop = lesser(stop, table.listed[next[f] + kCellsAtOnce]);
    }
    for (int f = 0; f < frames; ++f) {
      Cells cells;
      for (cells.n = 0; next[f] + cells.n < ends[f] && table.listed[next[f] + cells.n] < stop;)
        ++cells.n;
      if (!cells.n) continue;
      prepare_cells(program, table, next[f], cells);
      add_cells(program, table.accumulator_count, cells, rows + f * width + 1);
      next[f] += cells.n;
    }
  }
  table.queued_frames = 0;
}

// Counts a frame's colours and queues it. Returns false, having added nothing, if it has too many
// colours for the table to save time.
bool add_to_color_table(const Picture& p, ColorTable& table) {
  count_colors(p, table);
  const i64 pixels = i64(p.width) * p.height;
  const int first = table.starts[table.queued_frames];
  u32* const listed = table.listed + first;
  const int cells = list_marked(table, listed);
  if (cells > table.capacity || kLeastPixelsPerCell * i64(cells) > pixels) {
    for (int i = 0; i < cells; ++i) counts_of(table, listed[i]) = Ints8{};
    return false;
  }
  Ints8* const counts = reinterpret_cast<Ints8*>(table.listed_counts) + first;
  for (int i = 0; i < cells; ++i) {
    __builtin_prefetch(&counts_of(table, listed[lesser(i + 24, cells - 1)]));
    counts[i] = counts_of(table, listed[i]);
    counts_of(table, listed[i]) = Ints8{};
  }
  table.frame_pixels[table.queued_frames] = pixels;
  table.starts[++table.queued_frames] = first + cells;
  table.pixels += pixels;
  return true;
}
