// Cuts pictures into tasks, runs an engine on them in parallel, and joins the results.
#pragma once
#include "engine.h"

struct Job {
  const Engine& engine;
  const Program& program;
  int threads;
};

struct Results {  // zeroed by the caller
  int slot_count;
  int accumulator_count;
  i64* slots;    // [image][slot]
  double* sums;  // [image][pixels, then two sums an accumulator]
};

// Adds each image's histograms and sums to `results`, which do not depend on the number of
// threads. Returns whether every sample was valid.
bool run_score(const Job& job, Picture picture, const Results& results);
// Writes the program's result for each pixel to `output`. Returns whether every sample was valid.
bool run_transform(const Job& job, const Picture& picture, const Output& output);
// Stores the gradient of the program's value with respect to each sample in `output`.
void run_gradient(const Job& job, const Picture& picture, const Output& output,
                  const Upstream& upstream);

// Scores each distinct colour of one 8-bit RGB picture once, weighted by how often it occurs.
void run_score_by_color(const Job& job, const Picture& picture, const Results& results);

// Adds the window statistics of `planes` to `counts`, which has kWindowCounts entries.
void run_count_windows(const Engine& engine, const WindowPlanes& planes, int threads, i64* counts);
// Writes the mean or median hue of each whole window to `out`.
void run_locate_hues(const Engine& engine, const WindowPlanes& planes, int threads, u16* out);
