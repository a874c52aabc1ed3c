// The Python bindings: gpuvivid._native. gpuvivid/engine/native.py validates and calls them.
#include <nanobind/nanobind.h>
#include <nanobind/stl/array.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/tuple.h>
#include <nanobind/stl/vector.h>

#include <cstring>
#include <deque>
#include <stdexcept>
#include <utility>

#include "color_table_memory.h"
#include "driver.h"

namespace nb = nanobind;

namespace {

const std::vector<std::string> kStepNames = {
#define GV_LISTED(name) #name,
#include "step_list.inc"
#undef GV_LISTED
};

// The first steps of that list also run on dual numbers.
constexpr int kDualStepCount = 0
#define GV_LISTED(name) +1
#include "dual_step_list.inc"
#undef GV_LISTED
    ;

// The engines that this CPU can run, the fastest first.
std::vector<std::pair<std::string, const Engine*>> usable_engines() {
  std::vector<std::pair<std::string, const Engine*>> engines;
#ifdef GV_X86
  __builtin_cpu_init();
  const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
  if (avx2 && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512bw") &&
      __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) {
    engines.emplace_back("avx512", &avx512_engine);
  }
  if (avx2) engines.emplace_back("avx2", &avx2_engine);
#endif
  engines.emplace_back("baseline", &baseline_engine);
  return engines;
}

const auto kEngines = usable_engines();

// Holds arrays' memory through the buffer protocol for the length of a call.
class Buffers {
 public:
  ~Buffers() {
    for (Py_buffer& view : views_) PyBuffer_Release(&view);
  }

  const Py_buffer& open(nb::handle array, int flags) {
    Py_buffer view;
    if (PyObject_GetBuffer(array.ptr(), &view, flags) != 0) throw nb::python_error();
    return views_.emplace_back(view);
  }

  template <class T>
  T* contiguous(nb::handle array, int flags = 0) {
    return array.is_none() ? nullptr : static_cast<T*>(open(array, PyBUF_C_CONTIGUOUS | flags).buf);
  }

  // An (images, rows, columns) array, or None.
  Plane plane(nb::handle array, int flags = 0) {
    return array.is_none() ? Plane{} : channel_of(open(array, PyBUF_STRIDES | flags), 0);
  }

  static Plane channel_of(const Py_buffer& view, int channel) {
    char* data = static_cast<char*>(view.buf) + (view.ndim > 3 ? channel * view.strides[3] : 0);
    return {data, view.strides[0], view.strides[1], view.strides[2]};
  }

 private:
  std::deque<Py_buffer> views_;
};

using Shifts = std::array<int, 2>;  // log2 of the chroma subsampling, across and down
using Place = std::array<int, 2>;   // which array, and which of its channels; -1 for none

// A program, with the layout of the pictures that it reads.
class Kernel {
 public:
  Kernel(int engine, int sample_type, std::array<Place, 4> places, Shifts shifts, bool checked,
         const std::vector<std::array<int, 4>>& instructions,
         const std::vector<std::tuple<int, int, int, float, float>>& accumulators, int shortcut,
         nb::bytes constants)
      : engine_(*kEngines.at(engine).second), places_(places), shifts_(shifts), checked_(checked) {
    if (constants.size() != sizeof(Constants))
      throw std::invalid_argument("Constants differs in size");
    for (const auto& [step, source, target, accumulator] : instructions) {
      if (target >= kRegisters) throw std::invalid_argument("the program needs too many registers");
      instructions_.push_back({step, source, target, accumulator});
    }
    for (const auto& [rule, bins, first_slot, scale, offset] : accumulators) {
      accumulators_.push_back({rule, bins, first_slot, scale, offset});
      slot_count_ += bins ? bins + 2 : 0;
    }
    program_ = {instructions_.data(),
                int(instructions_.size()),
                accumulators_.data(),
                sample_type,
                shortcut,
                {}};
    std::memcpy(&program_.k, constants.c_str(), sizeof(Constants));
  }

  // Adds each image's totals to `slots` and `sums`. Returns whether the samples were valid.
  bool score(nb::tuple arrays, nb::handle mask, nb::handle slots, nb::handle sums, int threads,
             bool by_color) const {
    Buffers buffers;
    const Picture p = picture(buffers, arrays, mask, nb::none());
    const Results results{slot_count_, int(accumulators_.size()),
                          buffers.contiguous<i64>(slots, PyBUF_WRITABLE),
                          buffers.contiguous<double>(sums, PyBUF_WRITABLE)};
    const nb::gil_scoped_release released;
    const Job job{engine_, program_, threads};
    if (!by_color) return run_score(job, p, results);
    run_score_by_color(job, p, results);
    return true;
  }

  // Writes each pixel's result to `outputs`. Returns whether the samples were valid.
  bool transform(nb::tuple arrays, nb::handle mask, nb::handle guide, nb::tuple outputs,
                 int output_type, nb::handle fill, int threads) const {
    Buffers buffers;
    const Picture p = picture(buffers, arrays, mask, guide);
    Output output{{}, output_type, !fill.is_none(), fill.is_none() ? 0.0f : nb::cast<float>(fill)};
    for (int c = 0; c < 3; ++c) output.channel[c] = buffers.plane(outputs[c], PyBUF_WRITABLE);
    const nb::gil_scoped_release released;
    return run_transform({engine_, program_, threads}, p, output);
  }

  // Writes or adds the gradient of the program's value to `outputs`; see gradient.h.
  void gradient(nb::tuple arrays, nb::handle mask, nb::handle per_pixel, nb::handle per_image,
                nb::handle per_value, nb::tuple outputs, bool accumulates, int threads) const {
    for (const Instruction& instruction : instructions_) {
      if (instruction.step >= kDualStepCount)
        throw std::invalid_argument(kStepNames[instruction.step] + " has no gradient kernel");
    }
    Buffers buffers;
    const Picture p = picture(buffers, arrays, mask, per_pixel);
    const Upstream upstream{buffers.plane(per_image), buffers.plane(per_value), accumulates};
    Output output{{}, kF32, false, 0.0f};
    for (int c = 0; c < 3; ++c) output.channel[c] = buffers.plane(outputs[c], PyBUF_WRITABLE);
    const nb::gil_scoped_release released;
    run_gradient({engine_, program_, threads}, p, output, upstream);
  }

  // Returns an empty colour table for this program. Python owns it.
  ColorTableMemory* new_color_table() const {
    if (accumulators_.size() > kMostTableAccumulators)
      throw std::invalid_argument("too many accumulators");
    return new ColorTableMemory(int(accumulators_.size()), slot_count_);
  }

  // Queues a frame in the table. Returns the rows of any frames that were scored as a result, or
  // None if this one has too many colours. A frame's row holds its pixels, each accumulator's two
  // sums, and the sum of Chen's bin numbers.
  nb::object add_to_color_table(ColorTableMemory& memory, nb::tuple arrays) const {
    Buffers buffers;
    const Picture p = picture(buffers, arrays, nb::none(), nb::none());
    ColorTable& table = memory.table;
    return frame_rows([&](std::vector<double>& rows) {
      if (!engine_.add_to_color_table(p, table)) return false;
      const bool is_full = table.pixels >= 1 << 30;  // the cells' totals have 31 bits
      if (is_full || table.queued_frames == kMostQueuedFrames ||
          table.starts[table.queued_frames] >= kEnoughQueuedCells)
        score_queue(table, rows);
      if (is_full) {
        engine_.flush_color_table(program_, table);
        table.pixels = 0;
      }
      return true;
    });
  }

  // Scores a frame pixel by pixel, into the pooled totals. Returns its row, or None if a sample is
  // invalid.
  nb::object add_frame(nb::tuple arrays, nb::handle slots, nb::handle sums, int threads) const {
    Buffers buffers;
    const Picture p = picture(buffers, arrays, nb::none(), nb::none());
    i64* pooled = buffers.contiguous<i64>(slots, PyBUF_WRITABLE);
    double* pooled_sums = buffers.contiguous<double>(sums, PyBUF_WRITABLE);
    const int n = int(accumulators_.size());
    return frame_rows([&](std::vector<double>& row) {
      row.resize(2 + 2 * n);
      const i64 before = chen_total(pooled);
      const bool valid =
          run_score({engine_, program_, threads}, p, {slot_count_, n, pooled, row.data()});
      for (int i = 0; i <= 2 * n; ++i) pooled_sums[i] += row[i];
      row[2 * n + 1] = double(chen_total(pooled) - before);
      return valid;
    });
  }

  // Scores the queued frames, moves the table's totals to `slots` and `sums`, and returns the
  // frames' rows. The colours' values stay in the table.
  nb::object flush_color_table(ColorTableMemory& memory, nb::handle slots, nb::handle sums) const {
    Buffers buffers;
    i64* all_slots = buffers.contiguous<i64>(slots, PyBUF_WRITABLE);
    double* all_sums = buffers.contiguous<double>(sums, PyBUF_WRITABLE);
    ColorTable& table = memory.table;
    return frame_rows([&](std::vector<double>& rows) {
      score_queue(table, rows);
      engine_.flush_color_table(program_, table);
      table.pixels = 0;
      for (int i = 0; i < slot_count_; ++i) all_slots[i] += std::exchange(table.slots[i], 0);
      for (int i = 0; i < 2 * table.accumulator_count; ++i)
        all_sums[1 + i] += std::exchange(table.sums[i], 0.0);
      return true;
    });
  }

 private:
  void score_queue(ColorTable& table, std::vector<double>& rows) const {
    rows.resize(table.queued_frames * (2 + 2 * accumulators_.size()));
    engine_.score_queued_frames(program_, table, rows.data());
  }

  // Calls `fill` without the GIL. Returns its rows as bytes, or None if it fails.
  template <class Fill>
  nb::object frame_rows(Fill fill) const {
    std::vector<double> rows;
    bool is_filled;
    {
      const nb::gil_scoped_release released;
      is_filled = fill(rows);
    }
    return is_filled ? nb::object(nb::bytes(rows.data(), rows.size() * sizeof(double)))
                     : nb::none();
  }

  // Returns the sum of the pixels' bin numbers in Chen's histogram.
  i64 chen_total(const i64* slots) const {
    i64 total = 0;
    for (const Accumulator& t : accumulators_) {
      for (int i = 0; t.rule >= kChenSlots && i < t.bins + 2; ++i)
        total += greater(i, 1) * slots[t.first_slot + i];
    }
    return total;
  }

  Picture picture(Buffers& buffers, nb::tuple arrays, nb::handle mask, nb::handle guide) const {
    std::vector<const Py_buffer*> views;
    for (nb::handle array : arrays) views.push_back(&buffers.open(array, PyBUF_STRIDES));
    const auto plane = [&](Place place) {
      return place[0] < 0 ? Plane{} : Buffers::channel_of(*views.at(place[0]), place[1]);
    };
    const Py_ssize_t* shape = views.at(places_[0][0])->shape;
    return {{plane(places_[0]), plane(places_[1]), plane(places_[2])},
            plane(places_[3]),
            buffers.plane(mask),
            buffers.plane(guide),
            int(shape[0]),
            int(shape[1]),
            int(shape[2]),
            shifts_[0],
            shifts_[1],
            checked_};
  }

  const Engine& engine_;
  std::array<Place, 4> places_;
  Shifts shifts_;
  bool checked_;
  std::vector<Instruction> instructions_;
  std::vector<Accumulator> accumulators_;
  int slot_count_ = 0;
  Program program_;
};

// Adds the window statistics of a (3, rows, columns) array of codes to `counts`.
void count_windows(int engine, nb::handle codes, int own_rows, int window, int hue_location,
                   bool plots, nb::handle counts, int threads) {
  Buffers buffers;
  const Py_buffer& view = buffers.open(codes, PyBUF_C_CONTIGUOUS);
  const u16* first = static_cast<const u16*>(view.buf);
  const i64 size = view.shape[1] * view.shape[2];
  const WindowPlanes planes{first,
                            first + size,
                            first + 2 * size,
                            int(view.shape[1]),
                            int(view.shape[2]),
                            own_rows,
                            window,
                            hue_location,
                            !plots};
  i64* out = buffers.contiguous<i64>(counts, PyBUF_WRITABLE);
  const nb::gil_scoped_release released;
  run_count_windows(*kEngines.at(engine).second, planes, threads, out);
}

// Writes the mean or median hue of each whole window to `located`.
void locate_hues(int engine, nb::handle hues, int window, int hue_location, nb::handle located,
                 int threads) {
  Buffers buffers;
  const Py_buffer& view = buffers.open(hues, PyBUF_C_CONTIGUOUS);
  const int height = int(view.shape[0]);
  const WindowPlanes planes{
      nullptr, nullptr,     static_cast<const u16*>(view.buf), height, int(view.shape[1]), height,
      window,  hue_location};
  u16* out = buffers.contiguous<u16>(located, PyBUF_WRITABLE);
  const nb::gil_scoped_release released;
  run_locate_hues(*kEngines.at(engine).second, planes, threads, out);
}

// Returns the image statistics of a (3, rows, columns) grid, or None if it has no pixels.
nb::object color_statistics(int engine, nb::handle grid) {
  Buffers buffers;
  const Py_buffer& view = buffers.open(grid, PyBUF_C_CONTIGUOUS);
  const int rows = int(view.shape[1]);
  const int columns = int(view.shape[2]);
  std::vector<short> scratch(std::size_t(kStatisticScratchPlanes) * rows * columns);
  std::array<double, kStatisticCount> counts;
  const bool has_pixels = kEngines.at(engine).second->color_statistics(
      static_cast<const float*>(view.buf), rows, columns, scratch.data(), counts.data());
  return has_pixels ? nb::cast(counts) : nb::none();
}

}  // namespace

NB_MODULE(_native, m) {
  nb::set_leak_warnings(false);  // kernels live in caches until the process ends
  nb::list engines;
  for (const auto& [name, engine] : kEngines) engines.append(name);
  m.attr("ENGINES") = engines;
  m.attr("STEPS") = kStepNames;
  const auto optional = nb::arg().none();
  const nb::arg given;
  nb::class_<ColorTableMemory>(m, "ColorTable");
  nb::class_<Kernel>(m, "Kernel")
      .def(nb::init<int, int, std::array<Place, 4>, Place, bool,
                    const std::vector<std::array<int, 4>>&,
                    const std::vector<std::tuple<int, int, int, float, float>>&, int, nb::bytes>())
      .def("new_color_table", &Kernel::new_color_table)
      .def("add_to_color_table", &Kernel::add_to_color_table)
      .def("add_frame", &Kernel::add_frame)
      .def("flush_color_table", &Kernel::flush_color_table)
      .def("score", &Kernel::score, given, optional, given, given, given, given)
      .def("gradient", &Kernel::gradient, given, optional, optional, given, optional, given, given,
           given)
      .def("transform", &Kernel::transform, given, optional, optional, given, given, optional,
           given);
  m.def("count_windows", count_windows);
  m.def("color_statistics", color_statistics);
  m.def("locate_hues", locate_hues);
}
