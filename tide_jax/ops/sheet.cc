// The sheet's ticks and their gradient, on a CPU. sheet.py says what they compute.
//
// A place's neurons fill whole vector registers: the compiler is given their number, NEURONS, a
// multiple of 16. The convolution is Winograd's F(4, 3) along each axis, as in winograd.py, on so
// few tiles at a time that all of a tick's intermediate values stay in the cache.

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstring>
#include <memory>
#include <utility>
#include <vector>

#include "vectors.h"
#include "xla/ffi/api/ffi.h"

namespace {

namespace ffi = xla::ffi;

// ---- Places ----

constexpr int kNeurons = NEURONS, kVectors = kNeurons / kLanes;
constexpr int kTiles = 24;           // So many tiles are transformed and multiplied at a time.
constexpr int kCachedPlaces = 1024;  // Small examples run together, up to about so many places.

// One number for each neuron of a place.
struct Place {
  Vector part[kVectors];
  INLINE Vector& operator[](int v) { return part[v]; }
  INLINE const Vector& operator[](int v) const { return part[v]; }
};
struct alignas(64) Aligned : Place {};
const Aligned kSilent = {};

// The product c = a·b, or c += a·b, where a's element (i, k) is at i·kRowStep + k·kInnerStep.
template <int kRows, int kRowStep, int kInnerStep, bool kAdd>
INLINE void Multiply(const Place* left, const Place* b, Place* c, int rows, int inner) {
  constexpr int kColumns = kVectors % 2 ? 1 : 2;
  const float* a = reinterpret_cast<const float*>(left);
  for (int row = 0; row < rows; row += kRows) {
    for (int column = 0; column < kVectors; column += kColumns) {
      Vector sum[kRows][kColumns];
      UNROLLED for (int i = 0; i < kRows; ++i) {
        UNROLLED for (int j = 0; j < kColumns; ++j) {
          sum[i][j] = kAdd ? c[row + i][column + j] : Vector{};
        }
      }
      _Pragma("GCC unroll 1") for (int k = 0; k < inner; ++k) {
        UNROLLED for (int i = 0; i < kRows; ++i) {
          const float factor = a[(row + i) * kRowStep + k * kInnerStep];
          UNROLLED for (int j = 0; j < kColumns; ++j) sum[i][j] += factor * b[k][column + j];
        }
      }
      UNROLLED for (int i = 0; i < kRows; ++i) {
        UNROLLED for (int j = 0; j < kColumns; ++j) c[row + i][column + j] = sum[i][j];
      }
    }
  }
}

// ---- Winograd's transforms along one axis, at the points 0, ±kA, ±kB and ∞ ----

constexpr float kA = 0.70710678118654752f, kB = 2 * kA;
constexpr float kOfKernel[6][3] = {
    {1, 0, 0},
    {-1 / 1.5f, -kA / 1.5f, -0.5f / 1.5f},
    {-1 / 1.5f, kA / 1.5f, -0.5f / 1.5f},
    {1 / 6.f, kB / 6, 2 / 6.f},
    {1 / 6.f, -kB / 6, 2 / 6.f},
    {0, 0, 1},
};

struct OfPatch {
  static constexpr int kFrom = 6, kTo = 6;
  static INLINE void Apply(const Vector* x, Vector* y) {
    const Vector even_a = x[4] - 2 * x[2], odd_a = x[3] - 2 * x[1];
    const Vector even_b = x[4] - 0.5f * x[2], odd_b = x[3] - 0.5f * x[1];
    y[0] = x[0] - 2.5f * x[2] + x[4];
    y[1] = even_a + kA * odd_a, y[2] = even_a - kA * odd_a;
    y[3] = even_b + kB * odd_b, y[4] = even_b - kB * odd_b;
    y[5] = x[1] - 2.5f * x[3] + x[5];
  }
};

struct ToTile {
  static constexpr int kFrom = 6, kTo = 4;
  static INLINE void Apply(const Vector* x, Vector* y) {
    const Vector even_a = x[1] + x[2], odd_a = kA * (x[1] - x[2]);
    const Vector even_b = x[3] + x[4], odd_b = kB * (x[3] - x[4]);
    y[0] = x[0] + even_a + even_b;
    y[1] = odd_a + odd_b;
    y[2] = 0.5f * even_a + 2 * even_b;
    y[3] = 0.5f * odd_a + 2 * odd_b + x[5];
  }
};

// The transpose of ToTile.
struct OfTile {
  static constexpr int kFrom = 4, kTo = 6;
  static INLINE void Apply(const Vector* x, Vector* y) {
    const Vector even_a = x[0] + 0.5f * x[2], odd_a = x[1] + 0.5f * x[3];
    const Vector even_b = x[0] + 2 * x[2], odd_b = x[1] + 2 * x[3];
    y[0] = x[0];
    y[1] = even_a + kA * odd_a, y[2] = even_a - kA * odd_a;
    y[3] = even_b + kB * odd_b, y[4] = even_b - kB * odd_b;
    y[5] = x[3];
  }
};

// Transform a block along its rows, and on a grid along its columns too. `from(i)` and `to(i)`
// give the places of the block and of the result, in reading order.
template <class Map, bool kGrid, class From, class To>
INLINE void Transform(From from, To to) {
  constexpr int kRows = kGrid ? Map::kFrom : 1;
  Vector half[kVectors][kRows][Map::kTo], x[Map::kFrom], y[Map::kTo];
  UNROLLED for (int i = 0; i < kRows; ++i) {
    const Place* row[Map::kFrom];
    UNROLLED for (int j = 0; j < Map::kFrom; ++j) row[j] = from(i * Map::kFrom + j);
    UNROLLED for (int v = 0; v < kVectors; ++v) {
      UNROLLED for (int j = 0; j < Map::kFrom; ++j) x[j] = (*row[j])[v];
      Map::Apply(x, half[v][i]);
    }
  }
  UNROLLED for (int j = 0; j < Map::kTo; ++j) {
    UNROLLED for (int v = 0; v < kVectors; ++v) {
      if constexpr (kGrid) {
        UNROLLED for (int i = 0; i < kRows; ++i) x[i] = half[v][i][j];
        Map::Apply(x, y);
        UNROLLED for (int i = 0; i < Map::kTo; ++i) (*to(i * Map::kTo + j))[v] = y[i];
      } else {
        (*to(j))[v] = half[v][0][j];
      }
    }
  }
}

// ---- What happens within a place ----

// The rows of the `neurons` operand. `e` and `i` are 1 for the neurons of that population.
struct Neurons {
  Place scale, share, noise, e, i;
};

// A place that is part of an example.
struct Site {
  int32_t index;  // Among the places of the examples that run together.
  uint32_t seed;
};

class Circuit {
 public:
  explicit Circuit(const Neurons& neurons) : n_(neurons) {
    for (int k = 0; k < kNeurons; ++k) {
      const int v = k / kLanes, lane = k % kLanes;
      count_e_ += n_.e[v][lane], count_i_ += n_.i[v][lane];
      noisy_ |= n_.noise[v][lane] != 0;
      salt_[v][lane] = Salt(k);
    }
  }

  // Take the Euler step at up to kLanes sites, whose currents are `h`.
  INLINE void Step(const Site* sites, int count, uint32_t tick, const Place* h, const Place* before,
                   Place* after) const {
    const Pair inverse = InverseRms(h);
    for (int s = 0; s < count; ++s) {
      const int at = sites[s].index;
      const uint32_t key = Key(sites[s], tick);
      UNROLLED for (int v = 0; v < kVectors; ++v) {
        const Vector y = Current(h[s][v] * Spread(inverse, s, v), key, v);
        after[at][v] = before[at][v] * (1 - n_.share[v]) + (y < 0 ? 0 : y) * n_.share[v];
      }
    }
  }

  // From the gradient `g` of the rates after a step, give that of the currents and of the scale.
  INLINE void StepBack(const Site* sites, int count, uint32_t tick, const Place* h, const Place* g,
                       Place* dh, Place& dscale) const {
    const Pair inverse = InverseRms(h);
    Aligned unit[kLanes], dunit[kLanes];
    for (int s = 0; s < kLanes; ++s) {
      const Site site = sites[std::min(s, count - 1)];
      const uint32_t key = Key(site, tick);
      UNROLLED for (int v = 0; v < kVectors; ++v) {
        unit[s][v] = h[s][v] * Spread(inverse, s, v);
        const Vector dy = Current(unit[s][v], key, v) > 0 ? g[site.index][v] * n_.share[v] : 0;
        if (s < count) dscale[v] += dy * unit[s][v];
        dunit[s][v] = dy * n_.scale[v];
      }
    }
    const Pair along = Means(unit, dunit);
    for (int s = 0; s < count; ++s) {
      UNROLLED for (int v = 0; v < kVectors; ++v) {
        const Vector across = dunit[s][v] - unit[s][v] * Spread(along, s, v);
        dh[sites[s].index][v] = across * Spread(inverse, s, v);
      }
    }
  }

  INLINE Vector Kept(int v) const { return 1 - n_.share[v]; }

 private:
  // A number for each population, at each of kLanes sites.
  struct Pair {
    float e[kLanes], i[kLanes];
  };

  INLINE Pair Means(const Place* a, const Place* b) const {
    Vector e[kLanes] = {}, i[kLanes] = {};
    UNROLLED for (int s = 0; s < kLanes; ++s) {
      UNROLLED for (int v = 0; v < kVectors; ++v) {
        const Vector product = a[s][v] * b[s][v];
        e[s] += product * n_.e[v], i[s] += product * n_.i[v];
      }
    }
    Pair means;
    *reinterpret_cast<Vector*>(means.e) = Sums(e) / count_e_;
    *reinterpret_cast<Vector*>(means.i) = Sums(i) / count_i_;
    return means;
  }

  INLINE Pair InverseRms(const Place* h) const {
    Pair x = Means(h, h);
    for (float& mean : x.e) mean = 1 / std::sqrt(mean + 1e-6f);
    for (float& mean : x.i) mean = 1 / std::sqrt(mean + 1e-6f);
    return x;
  }

  INLINE Vector Spread(const Pair& x, int s, int v) const {
    return x.e[s] * n_.e[v] + x.i[s] * n_.i[v];
  }

  static INLINE uint32_t Key(Site site, uint32_t tick) { return Scramble(site.seed + tick); }

  INLINE Vector Current(Vector unit, uint32_t key, int v) const {
    if (!noisy_) return unit * n_.scale[v];
    return unit * n_.scale[v] + Draw(salt_[v], key) * n_.noise[v];
  }

  const Neurons n_;
  Words salt_[kVectors];
  float count_e_ = 0, count_i_ = 0;
  bool noisy_ = false;
};

// ---- The convolution, over the places of a few examples ----

struct Shape {
  int64_t batch, height, width;
  int64_t places() const { return height * width; }
  int64_t together() const { return std::max<int64_t>(1, kCachedPlaces / places()); }
};

template <bool kGrid>
class Tiling {
 public:
  static constexpr int kPoints = kGrid ? 36 : 6, kTaps = kGrid ? 9 : 3, kArea = kGrid ? 16 : 4;
  using Spectra = Aligned[kPoints][kNeurons];

  // Cover the places that are `inside`. A tile with none of them is left out.
  void Cover(Shape shape, const bool* inside, const uint32_t* seeds) {
    patches_.clear(), sites.clear(), slots_.clear(), first_site_.clear();
    for (int example = 0; example < shape.batch; ++example) {
      const auto index = [&](int y, int x) -> int32_t {
        if (y < 0 || y >= shape.height || x < 0 || x >= shape.width) return -1;
        const int32_t at = (example * shape.height + y) * shape.width + x;
        return inside[at] ? at : -1;
      };
      for (int top = 0; top < shape.height; top += kArea / 4) {
        for (int left = 0; left < shape.width; left += 4) {
          const int first = sites.size(), slot = first_site_.size() % kTiles * kArea;
          for (int k = 0; k < kArea; ++k) {
            const uint32_t y = top + k / 4, x = left + k % 4;
            if (index(y, x) < 0) continue;
            sites.push_back({index(y, x), Scramble(Scramble(seeds[example] + y) + x)});
            slots_.push_back(slot + k);
          }
          if (first == static_cast<int>(sites.size())) continue;
          first_site_.push_back(first);
          for (int k = 0; k < kPoints; ++k) {
            patches_.push_back(index(top + k / 6 - kGrid, left + k % 6 - 1));
          }
        }
      }
    }
    first_site_.push_back(sites.size());
  }

  // Take a kernel (tap, source, target). `backward` turns it round, for the convolution's transpose.
  void SetKernel(const float* kernel, bool backward) {
    for (int source = 0; source < kNeurons; ++source) {
      Aligned taps[kTaps];
      for (int tap = 0; tap < kTaps; ++tap) {
        for (int k = 0; k < kNeurons; ++k) {
          taps[tap][k / kLanes][k % kLanes] = kernel[Element(tap, source, k, backward)];
        }
      }
      for (int point = 0; point < kPoints; ++point) {
        Aligned sum = {};
        for (int tap = 0; tap < kTaps; ++tap) {
          for (int v = 0; v < kVectors; ++v) sum[v] += Weight(point, tap) * taps[tap][v];
        }
        spectra_[point][source] = sum;
      }
    }
  }

  // Convolve `x`, and call `use(first, count, result)` for runs of at most kLanes sites, where
  // `result(s)` is the convolution at site `first + s`. Given the `rates` that the forward pass
  // convolved, also add to the kernel's gradient.
  template <class Use>
  INLINE void Convolve(const Place* x, const Place* rates, Use use) {
    const int tiles = first_site_.size() - 1;
    for (int first = 0; first < tiles; first += kTiles) {
      const int count = std::min(kTiles, tiles - first);
      Gather(x, first, count);
      if (rates) AddToGradient(rates, first, count);
      Mix(count);
      const int end = first_site_[first + count];
      for (int site = first_site_[first]; site < end; site += kLanes) {
        const auto result = [&](int s) -> const Place& { return results_[slots_[site + s]]; };
        use(site, std::min(kLanes, end - site), result);
      }
    }
  }

  void KernelGradient(float* kernel) const {
    for (int target = 0; target < kNeurons; ++target) {
      for (int tap = 0; tap < kTaps; ++tap) {
        Aligned sum = {};
        for (int point = 0; point < kPoints; ++point) {
          for (int v = 0; v < kVectors; ++v) {
            sum[v] += Weight(point, tap) * gradient_[point][target][v];
          }
        }
        std::memcpy(kernel + Element(tap, 0, 0, false) + target * kNeurons, &sum, sizeof(Place));
      }
    }
    // That is the gradient of the turned kernel, so turn it back.
    const std::vector<float> turned(kernel, kernel + kTaps * kNeurons * kNeurons);
    for (size_t k = 0; k < turned.size(); ++k) {
      const int tap = k / (kNeurons * kNeurons);
      kernel[Element(tap, k / kNeurons % kNeurons, k % kNeurons, true)] = turned[k];
    }
  }

  std::vector<Site> sites;

 private:
  static int Element(int tap, int row, int column, bool backward) {
    if (backward) return ((kTaps - 1 - tap) * kNeurons + column) * kNeurons + row;
    return (tap * kNeurons + row) * kNeurons + column;
  }

  static float Weight(int point, int tap) {
    return kOfKernel[point % 6][tap % 3] * (kGrid ? kOfKernel[point / 6][tap / 3] : 1);
  }

  static INLINE const Place* At(const Place* x, int32_t index) {
    return index < 0 ? &kSilent : x + index;
  }

  void Gather(const Place* x, int first, int count) {
    for (int t = 0; t < count; ++t) {
      const int32_t* patch = &patches_[(first + t) * kPoints];
      Transform<OfPatch, kGrid>([&](int k) { return At(x, patch[k]); },
                                [&](int k) { return &of_patches_[k][t]; });
    }
  }

  void Mix(int count) {
    constexpr int kRows = kLanes == 16 ? 12 : 6;  // As many sums as the registers hold.
    for (int point = 0; point < kPoints; ++point) {
      Multiply<kRows, kNeurons, 1, false>(of_patches_[point], spectra_[point], of_tiles_[point],
                                          count, kNeurons);
    }
    for (int t = 0; t < count; ++t) {
      Transform<ToTile, kGrid>([&](int k) { return &of_tiles_[k][t]; },
                               [&](int k) { return &results_[t * kArea + k]; });
    }
  }

  void AddToGradient(const Place* rates, int first, int count) {
    for (int t = 0; t < count; ++t) {
      const int32_t* tile = &patches_[(first + t) * kPoints + (kGrid ? 7 : 1)];
      Transform<OfTile, kGrid>([&](int k) { return At(rates, tile[k / 4 * 6 + k % 4]); },
                               [&](int k) { return &of_tiles_[k][t]; });
    }
    constexpr int kRows = kLanes == 16 ? 8 : 4;
    for (int point = 0; point < kPoints; ++point) {
      Multiply<kRows, 1, kNeurons, true>(of_patches_[point], of_tiles_[point], gradient_[point],
                                         kNeurons, count);
    }
  }

  std::vector<int32_t> patches_;     // For each tile, the places that it reads; -1 for none.
  std::vector<int32_t> first_site_;  // For each tile, and for the end.
  std::vector<int32_t> slots_;       // For each site, its place in `results_`.
  Spectra spectra_, gradient_;
  // The spare row keeps the points of one tile from falling into the same cache sets.
  Aligned of_patches_[kPoints][kTiles + 1], of_tiles_[kPoints][kTiles + 1];
  Aligned results_[kTiles * kArea];
};

// ---- The two calls ----

using Floats = ffi::Buffer<ffi::F32>;
using Result = ffi::ResultBuffer<ffi::F32>;

Place* Places(const Floats& x) { return reinterpret_cast<Place*>(x.typed_data()); }

// The operands that both calls have.
struct Sheet {
  Floats kernel, neurons;
  ffi::Buffer<ffi::PRED> inside;
  ffi::Buffer<ffi::U32> seeds;

  Shape shape() const {
    const auto sizes = inside.dimensions();
    return {sizes[0], sizes[1], sizes[2]};
  }
  bool on_grid() const { return kernel.dimensions()[0] == 3; }
  Circuit circuit() const { return Circuit(*reinterpret_cast<Neurons*>(neurons.typed_data())); }

  // Call `work(offset)` for a few examples at a time, once `tiling` covers them.
  template <class Tiles, class Work>
  void ForEachGroup(Tiles& tiling, Work work) const {
    const Shape all = shape();
    for (int64_t first = 0; first < all.batch; first += all.together()) {
      const Shape few = {std::min(all.together(), all.batch - first), all.height, all.width};
      tiling.Cover(few, inside.typed_data() + first * all.places(), seeds.typed_data() + first);
      work(first * all.places());
    }
  }
};

// With `currents`, keep every tick's first rates in `trail`, and its currents. Without, `trail` is
// scratch space for one set of rates.
template <bool kGrid>
void Forward(const Sheet& sheet, const Place* rates, const Place* drive, int ticks, Place* last,
             Place* trail, Place* currents) {
  const auto tiling = std::make_unique<Tiling<kGrid>>();
  const Circuit circuit = sheet.circuit();
  const int64_t size = sheet.inside.element_count();
  tiling->SetKernel(sheet.kernel.typed_data(), false);
  std::memset(last, 0, size * sizeof(Place));
  sheet.ForEachGroup(*tiling, [&](int64_t offset) {
    const auto state = [&](int tick) {
      if (currents) return (tick < ticks ? trail + tick * size : last) + offset;
      return ((ticks - tick) % 2 ? trail : last) + offset;
    };
    for (const Site site : tiling->sites) state(0)[site.index] = rates[offset + site.index];
    Aligned h[kLanes] = {};
    for (int tick = 0; tick < ticks; ++tick) {
      Place *before = state(tick), *after = state(tick + 1);
      tiling->Convolve(before, nullptr, [&](int first, int count, auto result) {
        const Site* sites = &tiling->sites[first];
        for (int s = 0; s < count; ++s) {
          const Place &sum = result(s), &given = drive[offset + sites[s].index];
          UNROLLED for (int v = 0; v < kVectors; ++v) h[s][v] = sum[v] + given[v];
          if (currents) currents[tick * size + offset + first + s] = h[s];
        }
        circuit.Step(sites, count, tick, h, before, after);
      });
    }
  });
}

template <bool kGrid>
void Backward(const Sheet& sheet, const Place* dlast, const Place* trail, const Place* currents,
              int ticks, Place* drates, Place* ddrive, float* dkernel, Place* dscale) {
  const auto tiling = std::make_unique<Tiling<kGrid>>();
  const Circuit circuit = sheet.circuit();
  const int64_t size = sheet.inside.element_count();
  std::vector<Aligned> dh(sheet.shape().together() * sheet.shape().places());
  tiling->SetKernel(sheet.kernel.typed_data(), true);
  std::memset(drates, 0, size * sizeof(Place));
  std::memset(ddrive, 0, size * sizeof(Place));
  *dscale = kSilent;
  sheet.ForEachGroup(*tiling, [&](int64_t offset) {
    const std::vector<Site>& sites = tiling->sites;
    const int total = sites.size();
    Place *g = drates + offset, *du = ddrive + offset;
    for (const Site site : sites) g[site.index] = dlast[offset + site.index];
    for (int tick = ticks - 1; tick >= 0; --tick) {
      Aligned tail[kLanes] = {}, of_tick = {};
      for (int first = 0; first < total; first += kLanes) {
        const int count = std::min(kLanes, total - first);
        const Place* h = currents + tick * size + offset + first;
        if (count < kLanes) std::memcpy(tail, h, count * sizeof(Place)), h = tail;
        circuit.StepBack(&sites[first], count, tick, h, g, dh.data(), of_tick);
      }
      for (int v = 0; v < kVectors; ++v) (*dscale)[v] += of_tick[v];
      const Place* rates = trail + tick * size + offset;
      tiling->Convolve(dh.data(), rates, [&](int first, int count, auto result) {
        for (int s = 0; s < count; ++s) {
          const int at = sites[first + s].index;
          UNROLLED for (int v = 0; v < kVectors; ++v) {
            g[at][v] = g[at][v] * circuit.Kept(v) + result(s)[v];
            du[at][v] += dh[at][v];
          }
        }
      });
    }
  });
  tiling->KernelGradient(dkernel);
}

ffi::Error Advance(Floats kernel, Floats neurons, ffi::Buffer<ffi::PRED> inside,
                   ffi::Buffer<ffi::U32> seeds, Floats rates, Floats drive,
                   ffi::Buffer<ffi::S32> ticks, Result last, Result trail, Result currents) {
  const Sheet sheet = {kernel, neurons, inside, seeds};
  (sheet.on_grid() ? Forward<true> : Forward<false>)(
      sheet, Places(rates), Places(drive), std::max(0, *ticks.typed_data()), Places(*last),
      Places(*trail), currents->element_count() ? Places(*currents) : nullptr);
  return ffi::Error::Success();
}

ffi::Error Gradient(Floats kernel, Floats neurons, ffi::Buffer<ffi::PRED> inside,
                    ffi::Buffer<ffi::U32> seeds, Floats dlast, Floats trail, Floats currents,
                    Result drates, Result ddrive, Result dkernel, Result dscale) {
  const Sheet sheet = {kernel, neurons, inside, seeds};
  (sheet.on_grid() ? Backward<true> : Backward<false>)(
      sheet, Places(dlast), Places(trail), Places(currents), currents.dimensions()[0],
      Places(*drates), Places(*ddrive), dkernel->typed_data(), Places(*dscale));
  return ffi::Error::Success();
}

auto WithSheet() {
  return ffi::Ffi::Bind()
      .Arg<Floats>()
      .Arg<Floats>()
      .Arg<ffi::Buffer<ffi::PRED>>()
      .Arg<ffi::Buffer<ffi::U32>>()
      .Arg<Floats>()
      .Arg<Floats>();
}

}  // namespace

XLA_FFI_DEFINE_HANDLER_SYMBOL(
    advance, Advance,
    WithSheet().Arg<ffi::Buffer<ffi::S32>>().Ret<Floats>().Ret<Floats>().Ret<Floats>());
XLA_FFI_DEFINE_HANDLER_SYMBOL(
    gradient, Gradient,
    WithSheet().Arg<Floats>().Ret<Floats>().Ret<Floats>().Ret<Floats>().Ret<Floats>());
