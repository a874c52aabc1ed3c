#include "driver.h"

#include <algorithm>
#include <cstring>
#include <memory>
#include <mutex>
#include <vector>

#include "color_counts.h"
#include "pool.h"

extern const int kHiddenZero = 0;  // see portable.h

namespace {

constexpr i64 kTaskPixels = 1 << 16;
constexpr int kMostCopiedSlots = 4096;  // larger histograms are kept once, not kWays times

i64 ceil_div(i64 a, i64 b) { return (a + b - 1) / b; }

// Blocks of `rows` by `columns` that cover each image of a batch.
struct Grid {
  int height;
  i64 width;
  i64 rows;
  i64 columns;

  i64 per_image() const { return ceil_div(height, rows) * ceil_div(width, columns); }

  Span span(i64 task) const {
    const i64 across = ceil_div(width, columns);
    const i64 block = task % per_image();
    const i64 top = block / across * rows;
    const i64 left = block % across * columns;
    return {int(task / per_image()), int(top), int(std::min<i64>(top + rows, height)), left,
            std::min(left + columns, width)};
  }
};

bool rows_adjoin(const Plane& p, int width) {
  return !p.data || p.row_stride == p.column_stride * width;
}

// Divides a picture into tasks. Contiguous rows become one long row, which keeps narrow images at
// full speed.
Grid task_grid(const Picture& p, bool may_join_rows) {
  bool joined = may_join_rows && p.shift_x == 0 && p.shift_y == 0;
  for (const Plane& plane : {p.channel[0], p.channel[1], p.channel[2], p.alpha, p.mask, p.guide}) {
    joined = joined && rows_adjoin(plane, p.width);
  }
  if (joined) return {1, i64(p.height) * p.width, 1, kTaskPixels};
  return {p.height, p.width, 4 * ceil_div(kTaskPixels, 4 * i64(p.width)), kTaskPixels};
}

// One thread's histogram, added to an image's when the thread moves on.
class LocalSlots {
 public:
  LocalSlots(const Results& results, std::mutex& mutex)
      : results_(results),
        mutex_(mutex),
        ways_(results.slot_count <= kMostCopiedSlots ? kWays : 1),
        slots_(std::size_t(ways_) * results.slot_count) {}
  ~LocalSlots() { flush(); }

  Totals totals(int image, double* sums) {
    if (image != image_ || pixels_ > 1u << 31) flush();
    image_ = image;
    return {slots_.data(), ways_ > 1 ? results_.slot_count : 0, sums, 0, false};
  }

  void add_pixels(i64 pixels) { pixels_ += pixels; }

 private:
  void flush() {
    if (pixels_ == 0) return;
    const int n = results_.slot_count;
    u32* first = slots_.data();
    for (int way = 1; way < ways_; ++way) {
      for (int i = 0; i < n; ++i) first[i] += first[way * n + i];
    }
    {
      const std::lock_guard<std::mutex> lock(mutex_);
      i64* out = results_.slots + i64(image_) * n;
      for (int i = 0; i < n; ++i) out[i] += first[i];
    }
    std::fill(slots_.begin(), slots_.end(), 0);
    pixels_ = 0;
  }

  const Results& results_;
  std::mutex& mutex_;
  const int ways_;
  std::vector<u32> slots_;
  int image_ = 0;
  i64 pixels_ = 0;
};

// Runs the tasks in parallel. Each keeps its own sums, and these are added in order, so that the
// result does not depend on the threads.
template <class MakeScorer>
bool score_tasks(const Job& job, i64 per_image, int images, const Results& results,
                 MakeScorer make_scorer) {
  const int width = 1 + 2 * results.accumulator_count;
  Tasks tasks(per_image * images);
  std::vector<double> sums(tasks.count() * width);
  std::mutex mutex;
  std::atomic<bool> valid{true};
  share_work(job.threads, tasks, [&] {
    LocalSlots slots(results, mutex);
    std::vector<double> own(width);  // apart from the other threads' cache lines
    auto scorer = make_scorer();
    for (i64 task; tasks.take(task);) {
      std::fill(own.begin(), own.end(), 0.0);
      Totals totals = slots.totals(int(task / per_image), &own[1]);
      scorer(task, totals);
      slots.add_pixels(totals.pixels);
      own[0] = double(totals.pixels);
      std::copy(own.begin(), own.end(), &sums[task * width]);
      if (totals.invalid) valid = false;
    }
  });
  for (i64 task = 0; task < tasks.count(); ++task) {
    for (int i = 0; i < width; ++i)
      results.sums[task / per_image * width + i] += sums[task * width + i];
  }
  return valid;
}

// A list of colours and their counts, which an engine can read as a picture.
class ColorList {
 public:
  static constexpr int kCapacity = 1 << 16;

  ColorList() : codes_(3 * kCapacity + 3), counts_(kCapacity + 1) {}

  void add(u32 color, int count) {
    for (int c = 0; c < 3; ++c) codes_[3 * size_ + c] = u8(color >> 8 * c);
    counts_[size_] = float(count);
    size_ += count != 0;  // keeps the entry without a branch, which would be mispredicted
  }

  void score(const Job& job, Totals& totals) {
    Picture p{};
    for (int c = 0; c < 3; ++c) p.channel[c] = {reinterpret_cast<char*>(&codes_[c]), 0, 0, 3};
    p.guide = {reinterpret_cast<char*>(counts_.data()), 0, 0, sizeof(float)};
    job.engine.score(job.program, p, {0, 0, 1, 0, size_}, totals);
    size_ = 0;
  }

 private:
  std::vector<u8> codes_;
  std::vector<float> counts_;
  int size_ = 0;
};

template <class Visit>
void for_each_window_block(const WindowPlanes& p, int threads, Visit visit, i64* counts) {
  const Grid grid{p.own_rows, p.width, kBlockRows, kBlockColumns};
  Tasks tasks(grid.per_image());
  const int first = p.skips_plots && p.hue_location == kNoHueWindows ? kRegionCounts : 0;
  std::mutex mutex;
  share_work(threads, tasks, [&] {
    const std::unique_ptr<WindowScratch> scratch(new WindowScratch);
    std::fill(scratch->counts + first, std::end(scratch->counts), 0);
    std::memset(scratch->sorted, 0, sizeof(scratch->sorted[0]) * p.window * p.window);
    for (i64 task; tasks.take(task);) visit(grid.span(task), *scratch);
    const std::lock_guard<std::mutex> lock(mutex);
    for (int i = first; counts && i < kWindowCounts; ++i) counts[i] += scratch->counts[i];
  });
}

// Calls visit(span) in parallel, on spans that cover a picture and its output.
template <class Visit>
void for_each_output_span(const Picture& picture, const Output& output, int threads, Visit visit) {
  const bool may_join = std::all_of(output.channel, output.channel + 3,
                                    [&](const Plane& p) { return rows_adjoin(p, picture.width); });
  const Grid grid = task_grid(picture, may_join);
  Tasks tasks(grid.per_image() * picture.images);
  share_work(threads, tasks, [&] {
    for (i64 task; tasks.take(task);) visit(grid.span(task));
  });
}

}  // namespace

bool run_score(const Job& job, Picture picture, const Results& results) {
  const Grid grid = task_grid(picture, true);
  return score_tasks(job, grid.per_image(), picture.images, results, [&] {
    return [&](i64 task, Totals& totals) {
      job.engine.score(job.program, picture, grid.span(task), totals);
    };
  });
}

void run_score_by_color(const Job& job, const Picture& picture, const Results& results) {
  // Always two halves: that bounds the memory, and keeps the sums the same for any thread count.
  ColorCounts halves[2];
  Tasks counting_tasks(2);
  share_work(job.threads, counting_tasks, [&] {
    for (i64 i; counting_tasks.take(i);) {
      halves[i].count(picture, int(i * picture.height / 2), int((i + 1) * picture.height / 2));
    }
  });
  std::vector<u32> carries = halves[0].carries();
  carries.insert(carries.end(), halves[1].carries().begin(), halves[1].carries().end());

  constexpr i64 kSlice = ColorList::kCapacity;
  constexpr i64 kSlices = ColorCounts::kColors / kSlice;
  const auto list_slice = [&](i64 slice, ColorList& list) {
    const u8* a = halves[0].low();
    const u8* b = halves[1].low();
    for (u32 color = u32(slice * kSlice); color < (slice + 1) * kSlice; color += 8) {
      u64 first;
      u64 second;
      std::memcpy(&first, a + color, 8);
      std::memcpy(&second, b + color, 8);
      if ((first | second) == 0) continue;
      for (u32 c = color; c < color + 8; ++c) list.add(c, a[c] + b[c]);
    }
  };
  score_tasks(job, kSlices + ceil_div(carries.size(), kSlice), 1, results, [&] {
    return [&, list = ColorList()](i64 task, Totals& totals) mutable {
      if (task < kSlices) {
        list_slice(task, list);
      } else {
        const i64 first = (task - kSlices) * kSlice;
        const i64 last = std::min<i64>(first + kSlice, carries.size());
        for (i64 i = first; i < last; ++i) list.add(carries[i], 256);
      }
      list.score(job, totals);
    };
  });
}

bool run_transform(const Job& job, const Picture& picture, const Output& output) {
  std::atomic<bool> valid{true};
  for_each_output_span(picture, output, job.threads, [&](Span span) {
    if (!job.engine.transform(job.program, picture, span, output)) valid = false;
  });
  return valid;
}

void run_gradient(const Job& job, const Picture& picture, const Output& output,
                  const Upstream& upstream) {
  for_each_output_span(picture, output, job.threads, [&](Span span) {
    job.engine.gradient(job.program, picture, span, output, upstream);
  });
}

void run_count_windows(const Engine& engine, const WindowPlanes& planes, int threads, i64* counts) {
  const auto visit = [&](Span block, WindowScratch& scratch) {
    engine.count_windows(planes, block, scratch);
  };
  for_each_window_block(planes, threads, visit, counts);
}

void run_locate_hues(const Engine& engine, const WindowPlanes& planes, int threads, u16* out) {
  const auto visit = [&](Span block, WindowScratch& scratch) {
    engine.locate_hues(planes, block, scratch, out);
  };
  for_each_window_block(planes, threads, visit, nullptr);
}
