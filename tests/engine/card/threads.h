// Lets a C++ compiler build a formula's CUDA source, included as SOURCE, and runs its threads one after the other.

#define __global__
#define __device__
#define __launch_bounds__(threads)

static struct { unsigned x; } gridDim, blockDim, blockIdx, threadIdx;
extern "C" float sqrtf(float), expf(float), logf(float);
static float __uint_as_float(unsigned bits) { return __builtin_bit_cast(float, bits); }

#include SOURCE

static_assert(sizeof(Arguments) <= 4096, "CUDA's limit");

extern "C" int run_threads(unsigned blocks, unsigned threads, const Arguments *arguments) {
  gridDim.x = blocks, blockDim.x = threads;
  for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)
    for (threadIdx.x = 0; threadIdx.x < threads; threadIdx.x++) formula(*arguments);
  return 0;
}
