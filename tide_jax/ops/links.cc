// A circuit's ticks on linked sites, and their gradient, on a CPU. links.py says what they compute.
//
// An example is first packed: the sites that exist, kind by kind, each with only its own neurons.
// The compiler is given the kinds' widths, WIDTHS, which are multiples of 16. Sites that have links
// of the same taps lie together, so a product is skipped where its links are absent.

#include <algorithm>
#include <cmath>
#include <new>
#include <type_traits>
#include <vector>

#include "vectors.h"
#include "xla/ffi/api/ffi.h"

namespace {

namespace ffi = xla::ffi;

constexpr int kBlock = 16;                     // So many sites take their step together.
constexpr int kRows = kLanes == 16 ? 8 : 4;    // The rows of a product whose sums fit in registers.
constexpr int kNearby = 1024;                  // Sites are reordered among so many neighbours.
constexpr int kWidest = std::max({WIDTHS}) / kLanes;

struct alignas(4 * kLanes) Line {
  Vector x;
};
using Lines = std::vector<Line>;

INLINE const float* Floats(const Line* x) { return reinterpret_cast<const float*>(x); }
INLINE float* Floats(Line* x) { return reinterpret_cast<float*>(x); }

// Call `work(v)`, where `v` is the number of a site's vectors as a constant.
template <int... kWidths, class Work>
INLINE void AmongWidths(int vectors, Work work) {
  ((vectors == kWidths / kLanes && (work(std::integral_constant<int, kWidths / kLanes>()), true)) ||
   ...);
}


// For kRows rows i: c[i] += Σ_k a(i, k) · b(k), where a row of c or of b has kVectors vectors.
template <int kVectors, class A, class B>
INLINE void AddProduct(int inner, A a, B b, Line* c) {
  constexpr int kColumns = kVectors % 3 == 0 ? 3 : kVectors % 2 ? 1 : 2;
  for (int column = 0; column < kVectors; column += kColumns) {
    Vector sum[kRows][kColumns];
    UNROLLED for (int i = 0; i < kRows; ++i) {
      UNROLLED for (int j = 0; j < kColumns; ++j) sum[i][j] = c[i * kVectors + column + j].x;
    }
    _Pragma("GCC unroll 2") for (long k = 0; k < inner; ++k) {
      const Line* row = b(k) + column;
      UNROLLED for (int i = 0; i < kRows; ++i) {
        const float factor = a(i, k);
        UNROLLED for (int j = 0; j < kColumns; ++j) sum[i][j] += factor * row[j].x;
      }
    }
    UNROLLED for (int i = 0; i < kRows; ++i) {
      UNROLLED for (int j = 0; j < kColumns; ++j) c[i * kVectors + column + j].x = sum[i][j];
    }
  }
}

// ---- A kind of site, and what happens within one ----

// The rows of the `neurons` operand.
enum { kScale, kShare, kNoise, kPopulation };

struct Kind {
  Kind(const bool* has, const float* table, int all, bool norm) {
    for (int k = 0; k < all; ++k) {
      if (has[k]) neurons.push_back(k);
    }
    vectors = (neurons.size() + 15) / 16 * 16 / kLanes;
    is_run = neurons.back() - neurons[0] + 1 == size();
    scale = share = noise = dscale = Lines(vectors);
    int last = -1;
    for (int k = 0; k < size(); ++k) {
      const auto of = [&](int row) { return table[row * all + neurons[k]]; };
      Floats(scale.data())[k] = of(kScale), Floats(share.data())[k] = of(kShare);
      is_noisy |= (Floats(noise.data())[k] = of(kNoise)) != 0;
      salts[k / kLanes][k % kLanes] = Salt(neurons[k]);
      if (!norm) continue;
      if (of(kPopulation) != last) counts.push_back(0), masks.resize(masks.size() + vectors);
      last = of(kPopulation), ++counts.back();
      Floats(&masks[masks.size() - vectors])[k] = 1;
    }
  }

  int size() const { return neurons.size(); }
  int count() const { return nodes.size(); }
  int slots() const { return (count() / kBlock + 1) * kBlock; }  // The last is always silent.

  // For a block of sites, set `means` to the mean of a·b over each neuron's population, after `map`.
  template <int kVectors, class Map>
  INLINE void Means(const Line* a, const Line* b, Map map, Line* means) const {
    for (size_t p = 0; p < counts.size(); ++p) {
      const Line* mask = &masks[p * kVectors];
      float each[kBlock];
      for (int first = 0; first < kBlock; first += kLanes) {
        Vector sums[kLanes] = {};
        UNROLLED for (int s = 0; s < kLanes; ++s) {
          UNROLLED for (int v = 0; v < kVectors; ++v) {
            const int at = (first + s) * kVectors + v;
            sums[s] += a[at].x * mask[v].x * b[at].x;
          }
        }
        *reinterpret_cast<Vector*>(each + first) = Sums(sums) / counts[p];
      }
      for (float& mean : each) mean = map(mean);
      UNROLLED for (int s = 0; s < kBlock; ++s) {
        UNROLLED for (int v = 0; v < kVectors; ++v) {
          Vector& mean = means[s * kVectors + v].x;
          mean = p ? mean + each[s] * mask[v].x : each[s] * mask[v].x;
        }
      }
    }
  }

  template <int kVectors>
  INLINE void InverseRms(const Line* h, Line* inverse) const {
    if (counts.empty()) std::fill_n(inverse, kBlock * kVectors, Line{Vector{} + 1});
    Means<kVectors>(h, h, [](float mean) { return 1 / std::sqrt(mean + 1e-6f); }, inverse);
  }

  INLINE Vector Current(Vector unit, int site, uint32_t tick, int v) const {
    if (!is_noisy) return unit * scale[v].x;
    return unit * scale[v].x + Draw(salts[v], Scramble(seeds[site] + tick)) * noise[v].x;
  }

  // Take the Euler step at the block of sites from `first`, whose currents are `h`.
  template <int kVectors>
  INLINE void Step(int first, uint32_t tick, const Line* h, const Line* before, Line* after) const {
    Line inverse[kBlock * kVectors];
    InverseRms<kVectors>(h, inverse);
    for (int s = 0, real = std::min(kBlock, count() - first); s < real; ++s) {
      UNROLLED for (int v = 0; v < kVectors; ++v) {
        const int at = s * kVectors + v;
        const Vector y = Current(h[at].x * inverse[at].x, first + s, tick, v);
        after[at].x = before[at].x * (1 - share[v].x) + (y < 0 ? 0 : y) * share[v].x;
      }
    }
  }

  // From the gradient `g` of the rates after a step, give that of the currents, and leave in `g`
  // what passes straight to the rates before.
  template <int kVectors>
  INLINE void StepBack(int first, uint32_t tick, const Line* h, Line* g, Line* dh, Line* ddrive) {
    Line inverse[kBlock * kVectors], unit[kBlock * kVectors], along[kBlock * kVectors] = {};
    Vector of_block[kVectors] = {};
    InverseRms<kVectors>(h, inverse);
    for (int s = 0; s < kBlock; ++s) {
      UNROLLED for (int v = 0; v < kVectors; ++v) {
        const int at = s * kVectors + v;
        unit[at].x = h[at].x * inverse[at].x;
        const Vector dy = Current(unit[at].x, first + s, tick, v) > 0 ? g[at].x * share[v].x : 0;
        of_block[v] += dy * unit[at].x;
        dh[at].x = dy * scale[v].x, g[at].x *= 1 - share[v].x;
      }
    }
    for (int v = 0; v < kVectors; ++v) dscale[v].x += of_block[v];
    Means<kVectors>(unit, dh, [](float mean) { return mean; }, along);
    for (int at = 0; at < kBlock * kVectors; ++at) {
      ddrive[at].x += dh[at].x = (dh[at].x - unit[at].x * along[at].x) * inverse[at].x;
    }
  }

  std::vector<int> neurons;  // Its own, among all of the circuit's.
  int vectors;
  bool is_run, is_noisy = false;
  Lines scale, share, noise, dscale, masks;
  std::vector<float> counts;  // The size of each population; none without the norm.
  Words salts[kWidest] = {};

  // Of the example at hand:
  std::vector<int> nodes;
  std::vector<uint32_t> seeds;
  int64_t offset;  // Where its sites begin in a packed array.
};

// ---- The links of one tap, from one kind to another ----

class Pathway {
 public:
  Pathway(const Kind& from, const Kind& to, const float* kernel, int from_step, int to_step,
          bool is_within)
      : from(from), to(to), is_within_(is_within), weights_(from.vectors * kLanes * to.vectors) {
    for (int i = 0; i < from.size(); ++i) {
      float* row = Floats(&weights_[i * to.vectors]);
      for (int j = 0; j < to.size(); ++j) {
        row[j] = kernel[from.neurons[i] * from_step + to.neurons[j] * to_step];
      }
    }
  }

  // Sort the (source, target) slots by their target. A site's own tap needs none.
  void Connect(const std::vector<std::pair<int, int>>& links, bool is_reversed) {
    exists = is_within_ ? to.count() : !links.empty();
    if (!exists || is_within_) return;
    starts_.assign(to.slots() + 2, 0), sources_.resize(links.size());
    int most = 0;
    for (const auto& [a, b] : links) most = std::max(most, ++starts_[(is_reversed ? a : b) + 2]);
    for (size_t s = 1; s < starts_.size(); ++s) starts_[s] += starts_[s - 1];
    for (const auto& [a, b] : links) sources_[starts_[(is_reversed ? a : b) + 1]++] = is_reversed ? b : a;
    lone_.assign(most == 1 ? to.slots() : 0, from.slots() - 1);
    if (most > 1) return;
    for (const auto& [a, b] : links) lone_[is_reversed ? a : b] = is_reversed ? b : a;
  }

  // Sums and products commute, so the product is taken at the kind with fewer sites.
  bool multiplies_first() const { return from.count() < to.count(); }

  void Send(const Line* x) {
    messages_.assign(from.slots() * to.vectors, Line{});
    AmongWidths<WIDTHS>(to.vectors, [&](auto kOut) {
      for (int first = 0; first < from.count(); first += kRows) {
        const Line* rows[kRows];
        for (int i = 0; i < kRows; ++i) rows[i] = x + from.offset + int64_t{first + i} * from.vectors;
        Multiply<kOut>(rows, &messages_[int64_t{first} * kOut]);
      }
    });
  }

  // Add to `h` what the block of targets from `first` hears of `x`.
  template <int kOut>
  INLINE void Hear(const Line* x, int first, Line* h) const {
    if (multiplies_first()) return AddUp<kOut>(messages_.data(), first, kBlock, h);
    for (int row = 0; row < kBlock; row += kRows) {
      Line sums[kRows * kWidest];
      const Line* rows[kRows];
      if (Gather(x, first + row, kRows, rows, sums)) Multiply<kOut>(rows, h + row * kOut);
    }
  }

  // Add Σ (the sum of x over a target's sources)ᵀ · (y at the target) to the gradient.
  void AddToGradient(const Line* x, const Line* y) {
    constexpr int kTogether = 2 * kBlock;
    gradient_.resize(weights_.size());
    AmongWidths<WIDTHS>(to.vectors, [&](auto kOut) {
      for (int first = 0; first < to.count(); first += kTogether) {
        Line sums[kTogether * kWidest];
        const Line *rows[kTogether], *at = y + to.offset + int64_t{first} * kOut;
        const int count = std::min(kTogether, to.slots() - first);
        if (!Gather(x, first, count, rows, sums)) continue;
        for (int source = 0; source < from.size(); source += kRows) {
          AddProduct<kOut>(count, [&](int i, long s) { return Floats(rows[s])[source + i]; },
                           [&](long s) { return at + s * kOut; }, &gradient_[source * kOut]);
        }
      }
    });
  }

  void WriteGradient(float* kernel, int from_step, int to_step) const {
    for (int i = 0; i < from.size() && !gradient_.empty(); ++i) {
      const float* row = Floats(&gradient_[i * to.vectors]);
      for (int j = 0; j < to.size(); ++j) {
        kernel[from.neurons[i] * from_step + to.neurons[j] * to_step] += row[j];
      }
    }
  }

  const Kind &from, &to;
  bool exists = false;

 private:
  template <int kOut>
  INLINE void Multiply(const Line* const* rows, Line* result) const {
    const Line* weights = weights_.data();
    AddProduct<kOut>(from.size(), [&](int i, long k) { return Floats(rows[i])[k]; },
                     [&](long k) { return weights + k * kOut; }, result);
  }

  template <int kVectors>
  INLINE void AddUp(const Line* x, int first, int count, Line* sums) const {
    for (int s = 0; s < count; ++s) {
      Vector sum[kVectors];
      UNROLLED for (int v = 0; v < kVectors; ++v) sum[v] = sums[s * kVectors + v].x;
      for (int link = starts_[first + s]; link < starts_[first + s + 1]; ++link) {
        const Line* row = x + int64_t{sources_[link]} * kVectors;
        UNROLLED for (int v = 0; v < kVectors; ++v) sum[v] += row[v].x;
      }
      UNROLLED for (int v = 0; v < kVectors; ++v) sums[s * kVectors + v].x = sum[v];
    }
  }

  // Point `rows` at each target's sum of x over its sources. Say whether any of them has one.
  INLINE bool Gather(const Line* x, int first, int count, const Line** rows, Line* sums) const {
    const int64_t step = from.vectors;
    x += from.offset;
    if (is_within_) {
      for (int s = 0; s < count; ++s) rows[s] = x + (first + s) * step;
      return first < to.count();
    }
    if (starts_[first] == starts_[first + count]) return false;
    if (!lone_.empty()) {
      for (int s = 0; s < count; ++s) rows[s] = x + lone_[first + s] * step;
      return true;
    }
    AmongWidths<WIDTHS>(step, [&](auto kIn) {
      for (int k = 0; k < count * kIn; ++k) sums[k] = Line{};
      AddUp<kIn>(x, first, count, sums);
    });
    for (int s = 0; s < count; ++s) rows[s] = sums + s * step;
    return true;
  }

  const bool is_within_;
  Lines weights_, gradient_, messages_;
  std::vector<int> starts_, sources_;
  std::vector<int> lone_;  // If no target has two sources: its one, or else a silent slot.
};

// ---- One example ----

using Numbers = ffi::Buffer<ffi::F32>;
using Indices = ffi::Buffer<ffi::S32>;
using Result = ffi::ResultBuffer<ffi::F32>;

// The operands that both calls have.
struct Operands {
  Numbers kernel, neurons;
  ffi::Buffer<ffi::PRED> members;
  Indices stencil, kinds, links;
  ffi::Buffer<ffi::U32> seeds;
  Numbers rates, drive;
  Indices ticks;
  bool norm;
};

class Network {
 public:
  Network(const Operands& given, bool with_gradient)
      : given_(given), all_(given.rates.dimensions()[3]), columns_(given.rates.dimensions()[2]),
        nodes_(given.rates.dimensions()[1] * columns_), ticks_(std::max(0, *given.ticks.typed_data())) {
    const int kinds = given.members.dimensions()[0], taps = given.kernel.dimensions()[0];
    for (int k = 0; k < kinds; ++k) {
      kinds_.emplace_back(given.members.typed_data() + k * all_, given.neurons.typed_data(), all_,
                          given.norm);
    }
    for (int tap = 0; tap < taps; ++tap) {
      const float* kernel = given.kernel.typed_data() + tap * all_ * all_;
      for (const Kind& from : kinds_) {
        for (const Kind& to : kinds_) {
          const bool is_within = tap == OwnTap() && &from == &to;
          forward_.emplace_back(from, to, kernel, all_, 1, is_within);
          if (with_gradient) backward_.emplace_back(to, from, kernel, 1, all_, is_within);
        }
      }
    }
    links_.resize(forward_.size());
  }

  void Advance(int example, float* last) {
    Select(example);
    Pack(given_.rates.typed_data(), trail_, 2), Pack(given_.drive.typed_data(), drive_);
    for (int tick = 0; tick < ticks_; ++tick) {
      Tick(tick, &trail_[tick % 2 * size_], &trail_[(tick + 1) % 2 * size_], nullptr);
    }
    Unpack(&trail_[ticks_ % 2 * size_], last);
  }

  // The ticks are run again, which is as quick as fetching a whole batch's from memory.
  void Differentiate(int example, const float* dlast, float* drates, float* ddrive) {
    Select(example);
    Pack(given_.rates.typed_data(), trail_, ticks_ + 1), Pack(given_.drive.typed_data(), drive_);
    currents_.resize(ticks_ * size_);
    for (int tick = 0; tick < ticks_; ++tick) {
      Tick(tick, &trail_[tick * size_], &trail_[(tick + 1) * size_], &currents_[tick * size_]);
    }
    Pack(dlast, g_), dh_.assign(size_, Line{}), drive_.assign(size_, Line{});
    for (int tick = ticks_ - 1; tick >= 0; --tick) {
      ForEachBlock([&](auto kVectors, Kind& kind, int first, int64_t at) {
        kind.StepBack<kVectors>(first, tick, &currents_[tick * size_ + at], &g_[at], &dh_[at], &drive_[at]);
      });
      Send(backward_, dh_.data());
      ForEachBlock([&](auto kVectors, Kind& kind, int first, int64_t at) {
        Hear<kVectors>(backward_, dh_.data(), kind, first, &g_[at]);
      });
      for (size_t k = 0; k < forward_.size(); ++k) {
        if (!forward_[k].exists) continue;
        if (forward_[k].multiplies_first()) backward_[k].AddToGradient(dh_.data(), &trail_[tick * size_]);
        else forward_[k].AddToGradient(&trail_[tick * size_], dh_.data());
      }
    }
    Unpack(g_.data(), drates), Unpack(drive_.data(), ddrive);
  }

  void WriteGradients(float* dkernel, float* dscale) const {
    std::fill_n(dkernel, given_.kernel.element_count(), 0), std::fill_n(dscale, all_, 0);
    for (size_t k = 0; k < forward_.size(); ++k) {
      float* tap = dkernel + k / (kinds_.size() * kinds_.size()) * all_ * all_;
      forward_[k].WriteGradient(tap, all_, 1), backward_[k].WriteGradient(tap, 1, all_);
    }
    for (const Kind& kind : kinds_) {
      for (int k = 0; k < kind.size(); ++k) dscale[kind.neurons[k]] += Floats(kind.dscale.data())[k];
    }
  }

 private:
  int OwnTap() const { return given_.stencil.dimensions()[0] / 2; }

  static const int32_t* RowOf(const Indices& x, int example) {
    const int64_t rows = x.dimensions()[0];
    return x.typed_data() + (rows > 1 ? example * (x.element_count() / rows) : 0);
  }

  // Call `use(tap, source, target)` for each link between two nodes that exist.
  template <class Use>
  void ForEachLink(const int32_t* kind, Use use) const {
    const int rows = nodes_ / columns_;
    for (int tap = 0; tap < given_.stencil.dimensions()[0]; ++tap) {
      if (tap == OwnTap()) continue;
      const int down = given_.stencil.typed_data()[2 * tap], right = given_.stencil.typed_data()[2 * tap + 1];
      for (int y = std::max(0, -down); y < std::min(rows, rows - down); ++y) {
        for (int x = std::max(0, -right); x < std::min(columns_, columns_ - right); ++x) {
          const int target = y * columns_ + x, source = target + down * columns_ + right;
          if ((kind[source] | kind[target]) >= 0) use(tap, source, target);
        }
      }
    }
    const int32_t* link = RowOf(given_.links, example_);
    const uint32_t nodes = nodes_, types = given_.kernel.dimensions()[0] / 2;
    for (int64_t k = 0; k < given_.links.dimensions()[1]; ++k, link += 3) {
      const uint32_t source = link[0], target = link[1], type = link[2];
      if (source >= nodes || target >= nodes || type >= types) continue;
      if ((kind[source] | kind[target]) < 0) continue;
      use(1 + 2 * type, source, target), use(2 + 2 * type, target, source);
    }
  }

  void Select(int example) {
    example_ = example;
    const bool is_shared = given_.kinds.dimensions()[0] == 1 && given_.links.dimensions()[0] == 1;
    if (!example || !is_shared) Plan(RowOf(given_.kinds, example));
    for (Kind& kind : kinds_) {
      kind.seeds.resize(kind.is_noisy ? kind.slots() : 0);
      for (int s = 0; s < kind.count() && kind.is_noisy; ++s) {
        const uint32_t y = kind.nodes[s] / columns_, x = kind.nodes[s] % columns_;
        kind.seeds[s] = Scramble(Scramble(given_.seeds.typed_data()[example] + y) + x);
      }
    }
  }

  // Give each node a slot among its kind, and each pathway its links.
  void Plan(const int32_t* kind) {
    const int kinds = kinds_.size();
    pattern_.assign(nodes_, 0), slot_.resize(nodes_);
    for (auto& links : links_) links.clear();
    ForEachLink(kind, [&](int tap, int source, int target) {
      pattern_[target] |= 1 << (tap % 5);
      links_[(tap * kinds + kind[source]) * kinds + kind[target]].emplace_back(source, target);
    });
    for (Kind& each : kinds_) each.nodes.clear();
    for (int first = 0; first < nodes_; first += kNearby) {
      const int end = std::min(nodes_, first + kNearby);
      int starts[33] = {}, sorted[kNearby];
      for (int node = first; node < end; ++node) ++starts[pattern_[node] + 1];
      for (int k = 1; k < 33; ++k) starts[k] += starts[k - 1];
      for (int node = first; node < end; ++node) sorted[starts[pattern_[node]]++] = node;
      for (int k = 0; k < end - first; ++k) {
        if (const int node = sorted[k]; kind[node] >= 0) {
          slot_[node] = kinds_[kind[node]].count(), kinds_[kind[node]].nodes.push_back(node);
        }
      }
    }
    size_ = 0;
    for (Kind& each : kinds_) each.offset = size_, size_ += int64_t{each.slots()} * each.vectors;
    for (size_t k = 0; k < links_.size(); ++k) {
      for (auto& [source, target] : links_[k]) source = slot_[source], target = slot_[target];
      forward_[k].Connect(links_[k], false);
      if (!backward_.empty()) backward_[k].Connect(links_[k], true);
    }
  }

  // Copy the example's sites from (batch, node, neuron) to the first of `copies` packed arrays.
  void Pack(const float* batch, Lines& packed, int copies = 1) const {
    packed.assign(copies * size_, Line{});
    ForEachSite([&](const Kind& kind, int64_t at, int64_t spread) {
      float* site = Floats(&packed[at]);
      if (kind.is_run) return Copy(batch + spread + kind.neurons[0], kind.size(), site);
      for (int k = 0; k < kind.size(); ++k) site[k] = batch[spread + kind.neurons[k]];
    });
  }

  void Unpack(const Line* packed, float* batch) const {
    std::fill_n(batch + int64_t{example_} * nodes_ * all_, int64_t{nodes_} * all_, 0);
    ForEachSite([&](const Kind& kind, int64_t at, int64_t spread) {
      const float* site = Floats(packed + at);
      if (kind.is_run) return Copy(site, kind.size(), batch + spread + kind.neurons[0]);
      for (int k = 0; k < kind.size(); ++k) batch[spread + kind.neurons[k]] = site[k];
    });
  }

  static INLINE void Copy(const float* from, int count, float* to) {
    int k = 0;
    for (; k + kLanes <= count; k += kLanes) {
      *reinterpret_cast<Vector*>(to + k) = *reinterpret_cast<const Vector*>(from + k);
    }
    for (; k < count; ++k) to[k] = from[k];
  }

  template <class Use>
  INLINE void ForEachSite(Use use) const {
    for (const Kind& kind : kinds_) {
      for (int64_t s = 0; s < kind.count(); ++s) {
        use(kind, kind.offset + s * kind.vectors, (int64_t{example_} * nodes_ + kind.nodes[s]) * all_);
      }
    }
  }

  template <class Use>
  INLINE void ForEachBlock(Use use) {
    for (Kind& kind : kinds_) {
      AmongWidths<WIDTHS>(kind.vectors, [&](auto kVectors) {
        for (int first = 0; first < kind.count(); first += kBlock) {
          use(kVectors, kind, first, kind.offset + int64_t{first} * kVectors);
        }
      });
    }
  }

  static void Send(std::vector<Pathway>& pathways, const Line* x) {
    for (Pathway& pathway : pathways) {
      if (pathway.exists && pathway.multiplies_first()) pathway.Send(x);
    }
  }

  template <int kVectors>
  static void Hear(const std::vector<Pathway>& pathways, const Line* x, const Kind& kind, int first,
                   Line* h) {
    for (const Pathway& pathway : pathways) {
      if (pathway.exists && &pathway.to == &kind) pathway.Hear<kVectors>(x, first, h);
    }
  }

  void Tick(int tick, const Line* before, Line* after, Line* currents) {
    Send(forward_, before);
    ForEachBlock([&](auto kVectors, const Kind& kind, int first, int64_t at) {
      Line own[kBlock * kVectors], *h = currents ? currents + at : own;
      UNROLLED for (int k = 0; k < kBlock * kVectors; ++k) h[k].x = drive_[at + k].x;
      Hear<kVectors>(forward_, before, kind, first, h);
      kind.Step<kVectors>(first, tick, h, before + at, after + at);
    });
  }

  const Operands& given_;
  const int all_, columns_, nodes_, ticks_;
  std::vector<Kind> kinds_;
  std::vector<Pathway> forward_, backward_;  // By (tap, source's kind, target's kind).
  std::vector<std::vector<std::pair<int, int>>> links_;
  std::vector<uint8_t> pattern_;  // The taps by which a node hears others, folded into five bits.
  std::vector<int> slot_;
  int example_;
  int64_t size_;  // The vectors of a packed array.
  Lines trail_, currents_, drive_, g_, dh_;
};

// ---- The two calls ----

template <class Work>
ffi::Error Reporting(Work work) {
  try {
    work();
  } catch (const std::bad_alloc&) {
    return ffi::Error(ffi::ErrorCode::kResourceExhausted, "Out of memory in the circuit's ticks.");
  }
  return ffi::Error::Success();
}

ffi::Error Advance(Numbers kernel, Numbers neurons, ffi::Buffer<ffi::PRED> members, Indices stencil,
                   Indices ticks, Indices kinds, Indices links, ffi::Buffer<ffi::U32> seeds,
                   Numbers rates, Numbers drive, bool norm, Result last) {
  const Operands given = {kernel, neurons, members, stencil, kinds, links, seeds, rates, drive, ticks, norm};
  return Reporting([&] {
    Network network(given, false);
    for (int example = 0; example < rates.dimensions()[0]; ++example) {
      network.Advance(example, last->typed_data());
    }
  });
}

ffi::Error Gradient(Numbers kernel, Numbers neurons, ffi::Buffer<ffi::PRED> members, Indices stencil,
                    Indices ticks, Indices kinds, Indices links, ffi::Buffer<ffi::U32> seeds,
                    Numbers rates, Numbers drive, bool norm, Numbers dlast, Result drates,
                    Result ddrive, Result dkernel, Result dscale) {
  const Operands given = {kernel, neurons, members, stencil, kinds, links, seeds, rates, drive, ticks, norm};
  return Reporting([&] {
    Network network(given, true);
    for (int example = 0; example < rates.dimensions()[0]; ++example) {
      network.Differentiate(example, dlast.typed_data(), drates->typed_data(), ddrive->typed_data());
    }
    network.WriteGradients(dkernel->typed_data(), dscale->typed_data());
  });
}

auto WithOperands() {
  return ffi::Ffi::Bind()
      .Arg<Numbers>()
      .Arg<Numbers>()
      .Arg<ffi::Buffer<ffi::PRED>>()
      .Arg<Indices>()
      .Arg<Indices>()
      .Arg<Indices>()
      .Arg<Indices>()
      .Arg<ffi::Buffer<ffi::U32>>()
      .Arg<Numbers>()
      .Arg<Numbers>()
      .Attr<bool>("norm");
}

}  // namespace

XLA_FFI_DEFINE_HANDLER_SYMBOL(advance, Advance, WithOperands().Ret<Numbers>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    gradient, Gradient,
    WithOperands().Arg<Numbers>().Ret<Numbers>().Ret<Numbers>().Ret<Numbers>().Ret<Numbers>());
