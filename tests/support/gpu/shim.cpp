// Runs device.cu, unchanged, on a CPU. Each thread of a block is a fibre, and runs alone from one
// __syncthreads to the next, so a missing barrier gives a wrong result in one order or the other.
#include <string.h>
#include <ucontext.h>

#include <functional>
#include <utility>

#define __global__
#define __shared__
#define __launch_bounds__(threads)

static struct {
  unsigned x;
} threadIdx, blockIdx;

static void __syncthreads();
static void atomicAdd(float* address, float value) { *address += value; }
static unsigned __brev(unsigned bits) {
  bits = (bits & 0x55555555) << 1 | (bits >> 1 & 0x55555555);
  bits = (bits & 0x33333333) << 2 | (bits >> 2 & 0x33333333);
  return __builtin_bswap32((bits & 0x0F0F0F0F) << 4 | (bits >> 4 & 0x0F0F0F0F));
}

#include "device.cu"

Complex a2sb::tile[kHalf * kGroup];

// swapcontext makes a system call, so after its start a fibre is resumed by a plain jump. Only
// AddressSanitizer needs the call, to follow the change of stack.
struct Fibre {
  ucontext_t context;
  void* jump[5];
  bool started;
};
static Fibre scheduler, fibres[kThreads];
alignas(64) static char stacks[kThreads][(1 << 14) + 192];
static std::function<void()> body;
static int waiting;

[[gnu::noinline]] static void resume(Fibre& to) {
  if (to.started) __builtin_longjmp(to.jump, 1);
  setcontext(&to.context);
}

[[gnu::noinline]] static void change(Fibre& from, Fibre& to) {
#ifdef __SANITIZE_ADDRESS__
  swapcontext(&from.context, &to.context);
#else
  from.started = true;
  if (!__builtin_setjmp(from.jump)) resume(to);
#endif
}

static void __syncthreads() {
  ++waiting;
  change(fibres[threadIdx.x], scheduler);
}

static void thread_main() {
  for (;;) {
    body();
    change(fibres[threadIdx.x], scheduler);
  }
}

[[gnu::constructor]] static void create_fibres() {
  for (int thread = 0; thread < kThreads; ++thread) {
    ucontext_t& context = fibres[thread].context;
    getcontext(&context);
    context.uc_stack = {stacks[thread], 0, sizeof stacks[thread]};
    makecontext(&context, thread_main, 0);
    context.uc_stack = {};  // or AddressSanitizer would clear the stack at every change
  }
}

// False if some threads ended while others waited at a barrier.
static bool run_block(bool backwards) {
  memset(tile, 0xFF, sizeof tile);  // NaN, since shared memory starts undefined
  do {
    waiting = 0;
    for (int turn = 0; turn < kThreads; ++turn) {
      threadIdx.x = backwards ? kThreads - 1 - turn : turn;
      change(scheduler, fibres[threadIdx.x]);
    }
  } while (waiting == kThreads);
  return waiting == 0;
}

template <class... Parameters, size_t... kIndex>
static void invoke(void (*kernel)(Parameters...), char* packed, std::index_sequence<kIndex...>) {
  kernel(*reinterpret_cast<Parameters*>(packed + 64 * kIndex)...);
}

// With no blocks, it only copies the arguments, as the driver does when a launch is queued.
template <class... Parameters>
static bool launch(void (*kernel)(Parameters...), void** arguments, char* packed, int blocks,
                   int threads, size_t shared_bytes, bool backwards) {
  if (arguments) {
    int index = 0;
    ((memcpy(packed + 64 * index, arguments[index], sizeof(Parameters)), ++index), ...);
  }
  const auto run = [=] { invoke(kernel, packed, std::index_sequence_for<Parameters...>{}); };
  if (threads != kThreads || shared_bytes != sizeof tile) return false;
  body = run;
  for (int turn = 0; turn < blocks; ++turn) {
    blockIdx.x = backwards ? blocks - 1 - turn : turn;
    if (!run_block(backwards)) return false;
  }
  return true;
}

#define EXPORT(kernel)                                                                       \
  extern "C" bool launch_##kernel(void** arguments, char* packed, int blocks, int threads,   \
                                  int shared_bytes, int backwards) {                         \
    return launch(kernel, arguments, packed, blocks, threads, shared_bytes, backwards != 0); \
  }
EXPORT(analyse)
EXPORT(synthesise)
