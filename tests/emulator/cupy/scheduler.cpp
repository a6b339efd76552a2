// Runs a grid on the CPU: a fiber for each thread, parked at barriers and shuffles, with every access checked.
#include <algorithm>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <random>
#include <sys/mman.h>
#include <ucontext.h>
#include <vector>
#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

struct dim3 { unsigned x, y, z; };
struct Indices { dim3 thread, block, block_dim, grid_dim; };
struct Region { uintptr_t begin, end; };
enum Status { READY, AT_BARRIER, AT_SHUFFLE, FINISHED };
enum Order { FORWARD, BACKWARD, SHUFFLED };

struct Fiber {
    void *start[5], *resume[5];
    bool started;
    Status status;
    int site, from;
    unsigned mask;
    uint64_t bits;
    Indices indices;
};

const size_t MAX_THREADS = 1024, STACK = 64 * 1024 + 192, SHARED = 48 * 1024;
extern "C" { alignas(16) unsigned char shared[SHARED]; }

static Fiber fibers[MAX_THREADS], *current;
static char* stacks;
static void* scheduler[5];
static void (*kernel)(void**);
static void** arguments;
static std::vector<Region> regions;
static size_t shared_bytes;
static char message[256];

__attribute__((noipa, noreturn)) static void jump(void** to) { __builtin_longjmp(to, 1); }

__attribute__((noipa)) static void park(Status status) {
    current->status = status;
    if (!__builtin_setjmp(current->resume)) jump(scheduler);
}

static void fail(const char* what, uintptr_t address) {
    const Indices& at = current->indices;
    snprintf(message, sizeof message, "%s (%#lx) in thread %u of block (%u, %u, %u)", what, address, at.thread.x,
             at.block.x, at.block.y, at.block.z);
    jump(scheduler);
}

static void fiber_main() {
    if (!__builtin_setjmp(current->start)) jump(scheduler);
    kernel(arguments);
    park(FINISHED);
}

__attribute__((noipa)) static void create(Fiber& fiber) {
    ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks + (&fiber - fibers) * STACK, 0, STACK};
    makecontext(&context, fiber_main, 0);
    current = &fiber;
    if (!__builtin_setjmp(scheduler)) setcontext(&context);
}

__attribute__((noipa)) static void run(Fiber& fiber) {
    current = &fiber;
    void** to = fiber.started ? fiber.resume : fiber.start;
    fiber.started = true;
    if (!__builtin_setjmp(scheduler)) jump(to);
}

static inline void check(uintptr_t address, size_t size) {
    if (address - (uintptr_t)stacks < MAX_THREADS * STACK || address - (uintptr_t)fibers < sizeof fibers) return;
    if (address >= (uintptr_t)shared && address + size <= (uintptr_t)shared + shared_bytes) return;
    for (Region& region : regions)
        if (address >= region.begin && address + size <= region.end) {
            if (&region != regions.data()) std::swap(region, (&region)[-1]);  // busy regions drift to the front
            return;
        }
    fail("out-of-bounds access", address);
}

static std::vector<unsigned> ordered(size_t count, Order order, std::mt19937& random) {
    std::vector<unsigned> items(count);
    std::iota(items.begin(), items.end(), 0);
    if (order == BACKWARD) std::reverse(items.begin(), items.end());
    if (order == SHUFFLED) std::shuffle(items.begin(), items.end(), random);
    return items;
}

// Complete a warp's shuffle. Returns false if no lane is waiting at one, or on a fault.
static bool exchange(Fiber* warp, unsigned lanes) {
    unsigned waiting = 0;
    uint64_t sent[32];
    for (unsigned lane = 0; lane < lanes; ++lane)
        if (warp[lane].status == AT_SHUFFLE) waiting |= 1u << lane, sent[lane] = warp[lane].bits;
    for (unsigned lane = 0; lane < lanes; ++lane) {
        Fiber& fiber = warp[lane];
        if (fiber.status != AT_SHUFFLE) continue;
        const unsigned from = fiber.from;
        if (fiber.mask != waiting || from > 31 || !(waiting >> from & 1) || warp[from].site != fiber.site) {
            snprintf(message, sizeof message, "wrong shuffle mask %#x: lanes %#x arrived", fiber.mask, waiting);
            return false;
        }
        fiber.bits = sent[from], fiber.status = READY;
    }
    return waiting;
}

// Each warp runs as far ahead as it may, which is what exposes a missing barrier.
static void run_block(unsigned threads, Order order, std::mt19937& random) {
    const auto lanes = ordered(32, order, random);
    for (;;) {
        for (unsigned warp : ordered((threads + 31) / 32, order, random)) {
            const unsigned first = 32 * warp, count = std::min(32u, threads - first);
            do {
                for (unsigned lane : lanes)
                    if (lane < count && fibers[first + lane].status == READY && !*message) run(fibers[first + lane]);
            } while (!*message && exchange(fibers + first, count));
            if (*message) return;
        }
        for (unsigned i = 1; i < threads; ++i)
            if (fibers[i].status != fibers[0].status || (fibers[0].status == AT_BARRIER && fibers[i].site != fibers[0].site)) {
                snprintf(message, sizeof message, "divergent barrier: threads 0 and %u parted", i);
                return;
            }
        if (fibers[0].status == FINISHED) return;
        for (unsigned i = 0; i < threads; ++i) fibers[i].status = READY;
    }
}

extern "C" {
const Indices* standin_indices() { return &current->indices; }

void standin_barrier(int site) { current->site = site, park(AT_BARRIER); }

uint64_t standin_shuffle(unsigned mask, uint64_t bits, int from, int site) {
    current->mask = mask, current->bits = bits, current->from = from, current->site = site;
    park(AT_SHUFFLE);
    return current->bits;
}

// The calls that -fsanitize=kernel-address and -fsanitize=alignment put before each access.
#define CHECKS(n) \
    void __asan_load##n##_noabort(uintptr_t address) { check(address, n); } \
    void __asan_store##n##_noabort(uintptr_t address) { check(address, n); }
CHECKS(1) CHECKS(2) CHECKS(4) CHECKS(8) CHECKS(16)
void __asan_loadN_noabort(uintptr_t address, size_t size) { check(address, size); }
void __asan_storeN_noabort(uintptr_t address, size_t size) { check(address, size); }
void __asan_handle_no_return() {}
void __ubsan_handle_type_mismatch_v1(void*, uintptr_t address) { fail("misaligned access", address); }

// Returns what went wrong, or an empty string.
const char* standin_launch(void (*entry)(void**), void** values, const dim3* shape, size_t dynamic_shared,
                           const Region* allowed, size_t count, Order order) {
    if (!stacks) {
        stacks = (char*)mmap(0, MAX_THREADS * STACK, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        for (Fiber& fiber : fibers) create(fiber);
    }
    kernel = entry, arguments = values, shared_bytes = dynamic_shared, *message = 0;
    regions.assign(allowed, allowed + count);
#if defined(__x86_64__)
    const unsigned float_mode = _mm_getcsr();
    _mm_setcsr(float_mode | 0x8040);  // CuPy compiles with -ftz=true
#endif
    const dim3 grid = shape[0], block = shape[1];
    const unsigned threads = block.x * block.y * block.z;
    std::mt19937 random(1);
    for (unsigned b : ordered((size_t)grid.x * grid.y * grid.z, order, random)) {
        memset(shared, 0xff, shared_bytes);
        for (unsigned i = 0; i < threads; ++i) {
            fibers[i].started = false, fibers[i].status = READY;
            fibers[i].indices = {{i % block.x, i / block.x % block.y, i / block.x / block.y},
                                 {b % grid.x, b / grid.x % grid.y, b / grid.x / grid.y}, block, grid};
        }
        run_block(threads, order, random);
        if (*message) break;
    }
#if defined(__x86_64__)
    _mm_setcsr(float_mode);
#endif
    return message;
}
}
