// Scores 8-bit Y'CbCr frames by counting their colours, each of which is worked out once.
//
// A cell is eight neighbouring lumas of one chroma pair, so that its counts, and its values of one
// measure, are one vector each. Frames wait until there are several, since they share most of
// their cells, whose values then come from memory once for them all.
#pragma once

#include "score.h"

using Floats8 = float __attribute__((vector_size(32), may_alias));
using Ints8 = int __attribute__((vector_size(32), may_alias));
using Doubles4 = double __attribute__((vector_size(32)));

// Counts a row of chroma with its one or two rows of luma, two columns to a sample.
template <int rows>
void count_pairs_of_columns(const u8* upper, const u8* lower, const u32* pairs, int n,
                            Palette& palette) {
  u32* const counts = palette.counts;
  u32 marks[kTilePixels], starts[kTilePixels];
  for (int i = 0; i < n; ++i) {
    const auto mark = [&](const u8* luma) {
      return 1u << (luma[2 * i] >> 3) | 1u << (luma[2 * i + 1] >> 3);
    };
    marks[i] = mark(upper) | mark(lower);
    starts[i] = palette_row(pairs[i]);
  }
  for (int i = 0; i < n;) {
    const int stop = lesser(i + 4, n);
    u64 top = 1, bottom = 0;
    if (stop == i + 4)
      __builtin_memcpy(&top, upper + 2 * i, 8), __builtin_memcpy(&bottom, lower + 2 * i, 8);
    // A flat run would queue on one counter.
    if (top == bottom && top == (top >> 8 | top << 56) && pairs[i] == pairs[i + 1] &&
        pairs[i] == pairs[i + 2] && pairs[i] == pairs[i + 3]) {
      counts[starts[i] + upper[2 * i]] += 8 * rows;
      palette.marks[pairs[i]] |= marks[i];
      i = stop;
    }
    for (; i < stop; ++i) {
      u32* row = counts + starts[i];
      ++row[upper[2 * i]], ++row[upper[2 * i + 1]];
      if constexpr (rows == 2) ++row[lower[2 * i]], ++row[lower[2 * i + 1]];
      palette.marks[pairs[i]] |= marks[i];
    }
  }
}

inline void count_colors(const Picture& p, Palette& palette) {
  const int halved = p.shift_x == 1 && p.channel[0].column_stride == 1 ? p.width / 2 : 0;
  for (int y = 0; y < p.height;) {
    const int rows = p.shift_y && y + 1 < p.height ? 2 : 1;
    const auto start = [&](int c, int row) { return address<const u8>(p.channel[c], 0, row, 0); };
    const u8 *upper = start(0, y), *lower = start(0, y + rows - 1);
    const u8 *cb = start(1, y >> p.shift_y), *cr = start(2, y >> p.shift_y);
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
                 : count_pairs_of_columns<1>)(upper + 2 * x, lower + 2 * x, pairs, n, palette);
    }
    for (int row = 0; row < rows; ++row) {
      for (int x = 2 * halved; x < p.width; ++x) {
        const u32 pair = cb[(x >> p.shift_x) * step] | cr[(x >> p.shift_x) * step] << 8;
        const u8 luma = (row ? lower : upper)[x * p.channel[0].column_stride];
        ++palette.counts[palette_row(pair) + luma];
        palette.marks[pair] |= 1u << (luma >> 3);
      }
    }
    y += rows;
  }
}

// Lists the frame's cells, each as its pair and its place in the pair, and clears their marks.
inline int list_marked(Palette& palette, u32* listed) {
  int n = 0;
  for (u32 first = 0; first < kChromaPairs; first += 64) {
    u32 any = 0;
    for (int i = 0; i < 64; ++i) any |= palette.marks[first + i];
    for (u32 pair = first; any && pair < first + 64; ++pair) {
      for (u32 marks = palette.marks[pair]; marks; marks &= marks - 1)
        listed[n++] = pair << 5 | __builtin_ctz(marks);
      palette.marks[pair] = 0;
    }
  }
  return n;
}

inline Ints8& counts_of(const Palette& palette, u32 cell) {
  return reinterpret_cast<Ints8*>(palette.counts + palette_row(cell >> 5))[cell & 31];
}

// The cell's id plus 1, or 0 if it has no values yet. kInUse is set while it has a total.
inline u32& number_of(const Palette& palette, u32 cell) {
  return palette.counts[palette_row(cell >> 5) + 256 + (cell & 31)];
}
constexpr u32 kInUse = 1u << 31;

inline Floats8* values_of(const Palette& palette, u32 id) {
  return reinterpret_cast<Floats8*>(palette.values) + i64(id) * (palette.tally_count + 1);
}

// The last vector of a cell holds its counts since the palette was drained.
inline Ints8& total_of_cell(const Palette& palette, u32 id) {
  return *reinterpret_cast<Ints8*>(values_of(palette, id) + palette.tally_count);
}

inline void evaluate_cells(const Program& program, Palette& palette, int first) {
  for (; first < palette.stored; first += kTilePixels / 8) {
    const int cells = lesser(kTilePixels / 8, palette.stored - first), n = 8 * cells;
    Tile registers[kRegisters];
    for (int i = 0; i < n; ++i) {
      const u32 owner = palette.owners[first + i / 8];
      registers[0].c[0][i] = float((owner & 31) * 8 + i % 8);
      registers[0].c[1][i] = float(owner >> 5 & 255);
      registers[0].c[2][i] = float(owner >> 13);
    }
    pad(registers[0], n);
    for (int i = 0; i < program.instruction_count; ++i) {
      const Instruction& next = program.instructions[i];
      kSteps[next.step](registers[next.source], registers[next.target], n, program.k,
                        registers[0].c[0]);
      const Floats8* found = reinterpret_cast<const Floats8*>(registers[next.target].c[0]);
      for (int j = 0; next.tally >= 0 && j < cells; ++j)
        values_of(palette, first + j)[next.tally] = found[j];
    }
  }
}

struct WideSums {  // for moments that are later subtracted from each other
  Doubles4 values = {}, squares = {};

  __attribute__((always_inline)) void add(const Ints8& counts, const Floats8& v) {
    for (int at = 0; at < 8; at += 4) {
      const Doubles4 x{v[at], v[at + 1], v[at + 2], v[at + 3]};
      const Doubles4 term = x * Doubles4{double(counts[at]), double(counts[at + 1]),
                                         double(counts[at + 2]), double(counts[at + 3])};
      values += term, squares += term * x;
    }
  }
  void add_to(double* sums) const {
    sums[0] += (values[0] + values[1]) + (values[2] + values[3]);
    sums[1] += (squares[0] + squares[1]) + (squares[2] + squares[3]);
  }
};

// Adds what has been counted to the pooled histograms and moments.
void drain_palette(const Program& program, Palette& palette) {
  constexpr int kCellsInTile = kTilePixels / 8;
  for (int first = 0; first < palette.used_count; first += kCellsInTile) {
    const int cells = lesser(kCellsInTile, palette.used_count - first);
    const u32* ids = palette.used + first;
    Tile tile;
    alignas(64) u32 slots[kTilePixels], counts[kTilePixels];
    int places[kTilePixels], n = 0;
    for (int i = 0; i < 8 * cells; ++i) {
      places[n] = i, counts[n] = total_of_cell(palette, ids[i / 8])[i % 8];
      n += counts[n] != 0;
    }
    for (int t = 0; t < palette.tally_count; ++t) {
      WideSums sums;
      for (int j = 0; j < cells; ++j) {
        const Floats8& values = reinterpret_cast<Floats8*>(tile.c[0])[j] =
            values_of(palette, ids[j])[t];
        sums.add(total_of_cell(palette, ids[j]), values);
      }
      sums.add_to(palette.sums + 2 * t);
      const Tally& tally = program.tallies[t];
      if (tally.rule == kNoSlots) continue;
      pad(tile.c[0], 8 * cells, 0.0f);
      find_slots(tally, tile.c[0], tile, 0.0f, 8 * cells, slots);
      for (int i = 0; i < n; ++i) palette.slots[tally.first_slot + slots[places[i]]] += counts[i];
    }
    for (int j = 0; j < cells; ++j) {
      total_of_cell(palette, ids[j]) = Ints8{};
      number_of(palette, palette.owners[ids[j]]) &= ~kInUse;
    }
  }
  palette.used_count = 0;
}

constexpr int kCellsAtOnce = 128;

struct Cells {  // some of one frame's
  const Floats8* values[kCellsAtOnce];
  Floats8 weights[kCellsAtOnce];
  const Ints8* counts;
  int n;
};

// The sums of this many tallies from `first` on, which stay in registers.
template <int tallies>
void add_weighted(const Cells& cells, int first, Floats8* out) {
  Floats8 sums[tallies] = {};
  for (int j = 0; j < cells.n; ++j) {
#pragma GCC unroll 12
    for (int t = 0; t < tallies; ++t) sums[t] += cells.weights[j] * cells.values[j][first + t];
  }
  for (int t = 0; t < tallies; ++t) out[first + t] = sums[t];
}

// `row` takes each tally's two sums, then the sum of Chen's bin numbers. Only those tallies that
// have no histogram get their squares.
inline void add_cells(const Program& program, int tallies, const Cells& cells, double* row) {
  Floats8 sums[kMostPaletteTallies];
  int done = 0;
  for (; done + 12 <= tallies; done += 12) add_weighted<12>(cells, done, sums);
  for (; done + 4 <= tallies; done += 4) add_weighted<4>(cells, done, sums);
  for (; done < tallies; ++done) add_weighted<1>(cells, done, sums);
  for (int t = 0; t < tallies; ++t) {
    const Tally& tally = program.tallies[t];
    WideSums wide;
    if (tally.rule == kNoSlots) {
      for (int j = 0; j < cells.n; ++j) wide.add(cells.counts[j], cells.values[j][t]);
      wide.add_to(row + 2 * t);
      continue;
    }
    for (int i = 0; i < 8; ++i) row[2 * t] += sums[t][i];
    if (tally.rule != kChenSlots) continue;
    for (int j = 0; j < cells.n; ++j) {
      const Floats8 values = cells.values[j][t];
      const Floats8 scaled = (values < 1.0f ? values : 1.0f) * float(tally.bins);
      const Floats8 below =
          __builtin_convertvector(__builtin_convertvector(scaled, Ints8), Floats8);
      wide.add(cells.counts[j], (below < scaled) | (below == 0.0f) ? below + 1.0f : below);
    }
    row[2 * tallies] += (wide.values[0] + wide.values[1]) + (wide.values[2] + wide.values[3]);
  }
}

// Gives the listed cells from `first` on their values, and adds their counts to their totals.
inline void take_cells(const Program& program, Palette& palette, int first, Cells& cells) {
  if (palette.stored + cells.n > palette.capacity) {
    drain_palette(program, palette);
    for (int id = 0; id < palette.stored; ++id) number_of(palette, palette.owners[id]) = 0;
    palette.stored = 0;
  }
  const int evaluated = palette.stored;
  cells.counts = reinterpret_cast<const Ints8*>(palette.listed_counts) + first;
  for (int j = 0; j < cells.n; ++j) {
    const u32 cell = palette.listed[first + j];
    u32 number = number_of(palette, cell);
    if (!(number & kInUse)) {
      if (!number) palette.owners[palette.stored] = cell, number = ++palette.stored;
      palette.used[palette.used_count++] = number - 1;
      number_of(palette, cell) = number | kInUse;
    }
    const u32 id = (number & ~kInUse) - 1;
    cells.values[j] = values_of(palette, id);
    cells.weights[j] = __builtin_convertvector(cells.counts[j], Floats8);
    total_of_cell(palette, id) += cells.counts[j];
  }
  evaluate_cells(program, palette, evaluated);
}

void settle_palette(const Program& program, Palette& palette, double* rows) {
  const int frames = palette.waiting, width = 2 + 2 * palette.tally_count;
  const int* ends = palette.starts + 1;
  int next[kMostWaitingFrames];
  for (int f = 0; f < frames; ++f) {
    next[f] = palette.starts[f];
    rows[f * width] = double(palette.sizes[f]);
  }
  // The frames go through the colours side by side, up to a cell that none is far from.
  for (u32 stop = 0; stop != ~0u;) {
    stop = ~0u;
    for (int f = 0; f < frames; ++f) {
      if (next[f] + kCellsAtOnce < ends[f])
        stop = lesser(stop, palette.listed[next[f] + kCellsAtOnce]);
    }
    for (int f = 0; f < frames; ++f) {
      Cells cells;
      for (cells.n = 0; next[f] + cells.n < ends[f] && palette.listed[next[f] + cells.n] < stop;)
        ++cells.n;
      if (!cells.n) continue;
      take_cells(program, palette, next[f], cells);
      add_cells(program, palette.tally_count, cells, rows + f * width + 1);
      next[f] += cells.n;
    }
  }
  palette.waiting = 0;
}

bool add_to_palette(const Picture& p, Palette& palette) {
  count_colors(p, palette);
  const i64 pixels = i64(p.width) * p.height;
  const int first = palette.starts[palette.waiting];
  u32* const listed = palette.listed + first;
  const int cells = list_marked(palette, listed);
  if (cells > palette.capacity || 6 * i64(cells) > pixels) {
    for (int i = 0; i < cells; ++i) counts_of(palette, listed[i]) = Ints8{};
    return false;
  }
  Ints8* const counts = reinterpret_cast<Ints8*>(palette.listed_counts) + first;
  for (int i = 0; i < cells; ++i) {
    __builtin_prefetch(&counts_of(palette, listed[lesser(i + 24, cells - 1)]));
    counts[i] = counts_of(palette, listed[i]);
    counts_of(palette, listed[i]) = Ints8{};
  }
  palette.sizes[palette.waiting] = pixels;
  palette.starts[++palette.waiting] = first + cells;
  palette.pixels += pixels;
  return true;
}
