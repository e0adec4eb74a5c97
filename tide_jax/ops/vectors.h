// What the kernels share: vector registers, sums across them, and the noise of noise.py.

#pragma once

#include <cstdint>
#include <utility>

#define INLINE inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 16")

#if defined(__AVX512F__)
constexpr int kLanes = 16;
#elif defined(__AVX__)
constexpr int kLanes = 8;
#else
constexpr int kLanes = 4;
#endif

typedef float Vector __attribute__((vector_size(4 * kLanes), aligned(4), may_alias));
typedef uint32_t Words __attribute__((vector_size(4 * kLanes)));
typedef int32_t Integers __attribute__((vector_size(4 * kLanes)));

template <int kFirst, size_t... kLane>
INLINE Vector EveryOther(Vector a, Vector b, std::index_sequence<kLane...>) {
#ifdef __clang__
  return __builtin_shufflevector(a, b, (2 * kLane + kFirst)...);
#else
  return __builtin_shuffle(a, b, Integers{(2 * kLane + kFirst)...});
#endif
}

// With kLanes vectors, lane i of the result is the sum of the lanes of x[i].
template <int kCount = kLanes>
INLINE Vector Sums(const Vector* x) {
  if constexpr (kCount == 1) {
    return *x;
  } else {
    const Vector a = Sums<kCount / 2>(x), b = Sums<kCount / 2>(x + kCount / 2);
    const auto lanes = std::make_index_sequence<kLanes>();
    return EveryOther<0>(a, b, lanes) + EveryOther<1>(a, b, lanes);
  }
}

template <class T>
INLINE T Scramble(T x) {
  x = (x ^ (x >> 16)) * 0x21f0aaadu;
  x = (x ^ (x >> 15)) * 0x735a2d97u;
  return x ^ (x >> 15);
}

INLINE uint32_t Salt(int neuron) { return neuron * 0x9e3779b9u; }

// For each neuron, the sum of the four bytes of a hash, less their mean.
INLINE Vector Draw(Words salts, uint32_t key) {
  const Words bits = Scramble(salts + key);
  const Words pairs = (bits & 0xff00ffu) + ((bits >> 8) & 0xff00ffu);
  return __builtin_convertvector((Integers)((pairs & 0xffffu) + (pairs >> 16)) - 510, Vector);
}
