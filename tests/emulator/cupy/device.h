// What CUDA C++ needs in order to compile with g++. Like NVRTC, it offers no standard headers.
#define __global__
#define __device__
#define __shared__
#define __grid_constant__
#define __forceinline__ inline __attribute__((always_inline))
#define __align__(n) __attribute__((aligned(n)))
// The bound is kept in the function's alignment, a power of two that g++ can be asked about: 2 to its number of 128s.
#define __launch_bounds__(threads, ...) __attribute__((aligned(1 << (threads) / 128)))
#define standin_bound(kernel, threads) __builtin_has_attribute(kernel, aligned(1 << threads / 128)) ? threads
#define standin_bounds(kernel) \
    (standin_bound(kernel, 128) : standin_bound(kernel, 256) : standin_bound(kernel, 384) : standin_bound(kernel, 512) : 1024)

struct dim3 { unsigned x, y, z; };
struct Indices { dim3 thread, block, block_dim, grid_dim; };
extern "C" const Indices* standin_indices() __attribute__((const));
extern "C" void standin_barrier(int site);
extern "C" unsigned long long standin_shuffle(unsigned mask, unsigned long long bits, int from, int site);

#define threadIdx (standin_indices()->thread)
#define blockIdx (standin_indices()->block)
#define blockDim (standin_indices()->block_dim)
#define gridDim (standin_indices()->grid_dim)
#define __syncthreads() standin_barrier(__COUNTER__)
#define __shfl_xor_sync(mask, value, distance) standin_exchange(mask, value, threadIdx.x % 32 ^ (distance), __COUNTER__)
#define __shfl_up_sync(mask, value, distance) standin_exchange(mask, value, standin_lane(-(distance)), __COUNTER__)
#define __shfl_down_sync(mask, value, distance) standin_exchange(mask, value, standin_lane(distance), __COUNTER__)

// A lane whose source is past the warp's end keeps its own value.
inline int standin_lane(int offset) { return threadIdx.x % 32 + (threadIdx.x % 32 + offset < 32 ? offset : 0); }

template <class T> __forceinline__ T standin_exchange(unsigned mask, T value, int from, int site) {
    union { unsigned long long bits; T value; } both = {0};
    both.value = value;
    both.bits = standin_shuffle(mask, both.bits, from, site);
    return both.value;
}

inline unsigned long long __umul64hi(unsigned long long a, unsigned long long b) { return (unsigned __int128)a * b >> 64; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline int __ffs(int bits) { return __builtin_ffs(bits); }
inline float __int_as_float(int bits) { union { int bits; float value; } both = {bits}; return both.value; }
inline float sqrt(float a) { return __builtin_sqrtf(a); }
inline double sqrt(double a) { return __builtin_sqrt(a); }
inline float exp(float a) { return __builtin_expf(a); }
inline double exp(double a) { return __builtin_exp(a); }
inline float log(float a) { return __builtin_logf(a); }
inline double log(double a) { return __builtin_log(a); }
inline float atan2(float y, float x) { return __builtin_atan2f(y, x); }
inline double atan2(double y, double x) { return __builtin_atan2(y, x); }
// Threads take turns here, so nothing comes between the load and the store.
inline void atomicMax(long long* place, long long value) { if (value > *place) *place = value; }
template <class T> inline void sincospi(T a, T* sine, T* cosine) {
    *sine = __builtin_sin(3.14159265358979323846 * a), *cosine = __builtin_cos(3.14159265358979323846 * a);
}
#define sincospif sincospi<float>

// Reflection: for each parameter, whether it is a pointer, then the NumPy kind and size of what it is or points to.
template <class T> struct Parameter {
    static constexpr int pointer = 0, size = sizeof(T);
    static constexpr int kind() {
        if constexpr (__is_class(T)) return 'V';
        else return T(0.5) ? 'f' : T(-1) < 0 ? 'i' : 'u';
    }
};
template <> struct Parameter<void> { static constexpr int size = 0; static constexpr int kind() { return '?'; } };
template <class T> struct Parameter<const T> : Parameter<T> {};
template <class T> struct Parameter<T*> : Parameter<T> { static constexpr int pointer = 1; };

template <class... P> __attribute__((no_sanitize("kernel-address", "alignment"))) int standin_describe(void (*)(P...), int* out) {
    ((*out++ = Parameter<P>::pointer, *out++ = Parameter<P>::kind(), *out++ = Parameter<P>::size), ...);
    return sizeof...(P);
}
template <class... P> void standin_apply(void (*kernel)(P...), void** arguments) {
    struct Call { Call(void (*kernel)(P...), P... values) { kernel(values...); } };
    Call{kernel, *(P*)*arguments++...};  // braces fix the order of evaluation
}
