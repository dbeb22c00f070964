/* Stands in for NVIDIA's driver, with the signatures of cuda.h. A module is the path of a library built with
   threads.h, and there is one stream. */

#include <dlfcn.h>
#include <stddef.h>

enum { SUCCESS = 0, INVALID_VALUE = 1, NOT_INITIALIZED = 3, INVALID_DEVICE = 101, INVALID_IMAGE = 200,
       INVALID_CONTEXT = 201, INVALID_HANDLE = 400, NOT_FOUND = 500 };

void *const stream = (void *)0x7ABC12345678; /* does not survive being cut to 32 bits */
int launches, failure;

static int initialised, primary;
static __thread void *current;

int cuInit(unsigned flags) {
  initialised = !flags;
  return flags ? INVALID_VALUE : SUCCESS;
}

int cuDeviceGet(int *device, int ordinal) {
  *device = 40 + ordinal;
  return initialised ? SUCCESS : NOT_INITIALIZED;
}

int cuDevicePrimaryCtxRetain(void **context, int device) {
  *context = &primary;
  return device == 40 ? SUCCESS : INVALID_DEVICE;
}

int cuCtxSetCurrent(void *context) {
  current = context;
  return SUCCESS;
}

int cuModuleLoadData(void **module, const void *image) {
  if (current != &primary) return INVALID_CONTEXT;
  return (*module = dlopen(image, RTLD_NOW)) ? SUCCESS : INVALID_IMAGE;
}

int cuModuleGetFunction(void **function, void *module, const char *name) {
  *function = dlsym(module, "run_threads");
  return dlsym(module, name) ? SUCCESS : NOT_FOUND;
}

int cuLaunchKernel(void *function, unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x,
                   unsigned block_y, unsigned block_z, unsigned shared_bytes, void *on_stream, void **parameters,
                   void **extra) {
  if (failure) return failure;
  if (current != &primary) return INVALID_CONTEXT;
  if (on_stream != stream) return INVALID_HANDLE;
  if (!grid_x || !block_x || grid_y * grid_z * block_y * block_z != 1 || shared_bytes || extra) return INVALID_VALUE;
  launches++;
  return ((int (*)(unsigned, unsigned, void *))function)(grid_x, block_x, parameters[0]);
}

int cuGetErrorName(int error, const char **name) {
  *name = error == 2 ? "CUDA_ERROR_OUT_OF_MEMORY" : NULL;
  return *name ? SUCCESS : INVALID_VALUE;
}
