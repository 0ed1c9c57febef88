// Enough of CUDA to run kernels.cu on the CPU. Its threads share no memory but by atomics, so they run in turn.
#include <bit>
#include <utility>

#define __global__
#define __device__ static
struct float2 { float x, y; };
static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;
static unsigned __float_as_uint(float value) { return std::bit_cast<unsigned>(value); }
static void atomicMax(unsigned long long* at, unsigned long long value) { if (value > *at) *at = value; }

#include "kernels.cu"

// Whole blocks, the last first: no kernel may count on an order, or on the number of threads being exact.
template <typename... Parameters>
static void launch(void (*kernel)(Parameters...), const long long* words) {
    blockDim.x = 256;
    for (blockIdx.x = (words[0] + blockDim.x - 1) / blockDim.x; blockIdx.x--;)
        for (threadIdx.x = 0; threadIdx.x < blockDim.x; threadIdx.x++)
            [&]<std::size_t... I>(std::index_sequence<I...>) {
                kernel(std::bit_cast<Parameters>(words[I])...);
            }(std::index_sequence_for<Parameters...>{});
}

#define LAUNCHER(kernel) extern "C" void launch_##kernel(const long long* words) { launch(kernel, words); }
LAUNCHER(best_in_boxes)
LAUNCHER(all_sums)
LAUNCHER(multiply_spectra)
