// Two mock GPUs behind the CUDA runtime and driver calls that CuPy makes.
// Work is done as it is queued, unless its stream is being captured into a graph.
#include <dlfcn.h>
#include <sys/mman.h>

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <vector>

#include "kernel.h"

#define API extern "C" int
#define LOCK std::lock_guard<std::recursive_mutex> held(lock)

extern "C" {
struct { int64_t launches, waits, uploads, copies, graph_nodes, peak_bytes; } mock_totals;
int mock_live_graphs, mock_counting_only, mock_reversed;
}

namespace {

constexpr int DEVICES = 2, MAX_THREADS = 1024, MAX_SHARED = 48 << 10;
constexpr size_t CAPACITY = size_t(16) << 30;

enum Status {
    OK = 0, BAD_VALUE = 1, NO_MEMORY = 2, BAD_DEVICE = 101, BAD_IMAGE = 200, NO_PEER = 217,
    BAD_HANDLE = 400, BAD_STATE = 401, BAD_ADDRESS = 700, UNSUPPORTED = 801,
    IN_CAPTURE = 900, CAPTURE_SPOILT = 901,
};

const char* explain(int status) {
    switch (status) {
        case BAD_VALUE: return "invalid argument";
        case NO_MEMORY: return "out of memory";
        case BAD_DEVICE: return "invalid device ordinal";
        case BAD_IMAGE: return "the kernel could not be loaded";
        case NO_PEER: return "no peer access";
        case BAD_HANDLE: return "the kernel or stream belongs to another GPU";
        case BAD_STATE: return "the stream is in the wrong state";
        case BAD_ADDRESS: return "a kernel was given memory on another GPU";
        case IN_CAPTURE: return "not permitted while the stream is capturing";
        case CAPTURE_SPOILT: return "an earlier error spoilt the capture";
        default: return "host_cupy does not support this call";
    }
}

using Graph = std::vector<std::function<void()>>;
struct Stream { int device; unsigned flags; Graph* capture; bool spoilt; };
struct Event { std::chrono::steady_clock::time_point time; };
struct Module { int device; const MockKernel* kernel; };
struct Allocation { size_t size; int device; };  // Pinned host memory is on device -1.

std::recursive_mutex& lock = *new std::recursive_mutex;
auto& allocations = *new std::map<const char*, Allocation>;
size_t used[DEVICES];
thread_local int current;
thread_local bool just_downloaded;

bool peers() { const char* set = getenv("HOST_CUPY_PEER"); return set && *set == '1'; }
int64_t all_used() { return used[0] + used[1]; }

const Allocation* owner(const void* address) {
    auto after = allocations.upper_bound((const char*)address);
    if (after == allocations.begin()) return nullptr;
    auto& [start, allocation] = *--after;
    return address < start + allocation.size ? &allocation : nullptr;
}

bool on_gpu(const void* address) { auto* a = owner(address); return a && a->device >= 0; }

int allocate(void** address, size_t size, int device) {
    LOCK;
    if (device >= 0 && size > CAPACITY - used[device]) return NO_MEMORY;
    if (posix_memalign(address, 512, size)) return NO_MEMORY;
    if (!mock_counting_only) memset(*address, 0xff, size);  // A float never written is then NaN.
    allocations[(char*)*address] = {size, device};
    if (device >= 0) used[device] += size;
    mock_totals.peak_bytes = std::max(mock_totals.peak_bytes, all_used());
    return OK;
}

// The default streams are the handles 0, 1 and 2.
bool is_made(Stream* stream) { return uintptr_t(stream) > 2; }
bool capturing(Stream* stream) { return is_made(stream) && stream->capture; }

int queue(Stream* stream, int64_t& counter, std::function<void()> work) {
    LOCK;
    just_downloaded = false;
    if (capturing(stream)) {
        if (stream->spoilt) return CAPTURE_SPOILT;
        stream->capture->push_back(std::move(work));
    } else {
        ++counter;
        if (!mock_counting_only) work();
    }
    return OK;
}

int wait(Stream* stream) {
    LOCK;
    if (capturing(stream)) return stream->spoilt = true, IN_CAPTURE;
    mock_totals.waits += !just_downloaded;
    just_downloaded = false;
    return OK;
}

// The threads of a block, as fibers that take turns. One that meets its warp's barrier goes to the
// back of the line, which keeps the lanes in step. One that meets the block's is held until the
// line is empty.

constexpr size_t STACK = (128 << 10) + 320;  // The odd part spreads stacks over the CPU's cache.
struct Fiber { void* stack; dim3 index; };
struct Line {
    Fiber* places[MAX_THREADS];
    unsigned front, back;
    bool empty() { return front == back; }
    void push(Fiber* fiber) { places[back++ % MAX_THREADS] = fiber; }
    Fiber* pop() { return places[front++ % MAX_THREADS]; }
};
Fiber fibers[MAX_THREADS], host, *running = &host;
Line lines[2], *ready = lines, *held_back = lines + 1;
dim3* thread_index;
void (*thread_body)();

__attribute__((naked, noipa)) void change_stack(void** save, void** load) {
    asm("push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15;"
        "mov %rsp, (%rdi); mov (%rsi), %rsp;"
        "pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp; ret");
}

inline void give_way() {
    if (ready->empty()) std::swap(ready, held_back);
    Fiber* last = running;
    running = ready->empty() ? &host : ready->pop();
    *thread_index = running->index;
    change_stack(&last->stack, &running->stack);
}

void barrier(bool whole_block) {
    if (running == &host) fputs("host_cupy: a header hid a kernel's barrier\n", stderr), abort();
    (whole_block ? held_back : ready)->push(running);
    give_way();
}

void fiber_main() { thread_body(), give_way(); }

void run_block(dim3 block, dim3* thread, void (*body)()) {
    static char* stacks = (char*)aligned_alloc(64, MAX_THREADS * STACK);
    thread_index = thread, thread_body = body;
    unsigned count = 0;
    for (unsigned z = 0; z < block.z; ++z)
        for (unsigned y = 0; y < block.y; ++y)
            for (unsigned x = 0; x < block.x; ++x, ++count) {
                void** top = (void**)(stacks + (count + 1) * STACK);
                top[-1] = nullptr, top[-2] = (void*)fiber_main;  // Below them go six registers.
                fibers[count] = {top - 8, {x, y, z}};
            }
    // A missing barrier shows in one order of the threads or in the other.
    for (unsigned i = 0; i < count; ++i) ready->push(fibers + (mock_reversed ? count - 1 - i : i));
    give_way();
}

}  // namespace

// For the Python side

API mock_unsupported() { return UNSUPPORTED; }
API mock_reset() { LOCK; mock_totals = {0, 0, 0, 0, 0, all_used()}, just_downloaded = false; return OK; }
API mock_queue(Stream* stream, void (*work)()) {
    return queue(stream, mock_totals.launches, [=] { if (work) work(); });
}

API mock_redirect(char* function, void* replacement) {
    char jump[] = "\x49\xbb--------\x41\xff\xe3";  // mov r11, replacement; jmp r11
    memcpy(jump + 2, &replacement, 8);
    char* page = (char*)(uintptr_t(function) & -4096);
    size_t span = function + 13 - page;
    if (mprotect(page, span, PROT_READ | PROT_WRITE)) return UNSUPPORTED;
    memcpy(function, jump, 13);
    return mprotect(page, span, PROT_READ | PROT_EXEC);
}

// Devices

extern "C" const char* cudaGetErrorName(int) { return "host_cupy"; }
extern "C" const char* cudaGetErrorString(int status) { return explain(status); }
API cuGetErrorName(int, const char** name) { *name = "host_cupy"; return OK; }
API cuGetErrorString(int status, const char** text) { *text = explain(status); return OK; }
API cudaGetLastError() { return OK; }
API cudaDriverGetVersion(int* version) { *version = 13000; return OK; }
API cudaRuntimeGetVersion(int* version) { *version = 13000; return OK; }
API cudaGetDeviceCount(int* count) { *count = DEVICES; return OK; }
API cudaGetDevice(int* device) { *device = current; return OK; }
API cudaSetDevice(int device) { return unsigned(device) < DEVICES ? current = device, OK : BAD_DEVICE; }
API cudaDeviceCanAccessPeer(int* can, int, int) { *can = peers(); return OK; }
API cudaDeviceEnablePeerAccess(int, unsigned) { return peers() ? OK : NO_PEER; }
API cudaDeviceSynchronize() { return wait(nullptr); }

API cudaDeviceGetAttribute(int* value, int attribute, int) {
    switch (attribute) {
        case 1: *value = MAX_THREADS; break;
        case 8: *value = MAX_SHARED; break;
        case 10: *value = 32; break;  // Lanes in a warp
        case 16: *value = 80; break;  // Multiprocessors
        case 75: *value = 8; break;   // Compute capability 8.0
        default: *value = 0;
    }
    return OK;
}

struct Properties { char name[256], identity[32]; size_t memory, shared; int registers, warp; char rest[696]; };
API cudaGetDeviceProperties(Properties* out, int device) {
    if (unsigned(device) >= DEVICES) return BAD_DEVICE;
    *out = {{}, {}, CAPACITY, MAX_SHARED, 1 << 16, 32};
    sprintf(out->name, "mock GPU %d", device);
    return OK;
}

// Memory

API cudaMalloc(void** address, size_t size) { return allocate(address, size, current); }
API cudaHostAlloc(void** address, size_t size, unsigned) { return allocate(address, size, -1); }
API cudaMemGetInfo(size_t* spare, size_t* all) { *all = CAPACITY, *spare = CAPACITY - used[current]; return OK; }

API cudaFree(char* address) {
    LOCK;
    auto found = allocations.find(address);
    if (found == allocations.end()) return address ? BAD_VALUE : OK;
    if (auto [size, device] = found->second; device >= 0) used[device] -= size, wait(nullptr);
    allocations.erase(found), free(address);
    return OK;
}
API cudaFreeHost(char* address) { return cudaFree(address); }

struct PointerAttributes { int type, device; const void *on_device, *on_host; };
API cudaPointerGetAttributes(PointerAttributes* out, const void* address) {
    LOCK;
    auto* found = owner(address);
    if (!found) *out = {0, -2, nullptr, address};
    else if (found->device < 0) *out = {1, current, address, address};
    else *out = {2, found->device, address, nullptr};
    return OK;
}

API cudaMemcpyAsync(void* to, const void* from, size_t size, int, Stream* stream) {
    LOCK;
    bool down = !on_gpu(to);
    auto& counter = down ? mock_totals.waits : on_gpu(from) ? mock_totals.copies : mock_totals.uploads;
    int status = queue(stream, counter, [=] { memmove(to, from, size); });
    just_downloaded = down && !capturing(stream);
    if (just_downloaded && mock_counting_only) memset(to, 0, size);
    return status;
}
API cudaMemcpy(void* to, const void* from, size_t size, int kind) {
    LOCK;
    cudaMemcpyAsync(to, from, size, kind, nullptr);
    return on_gpu(to) && on_gpu(from) ? OK : wait(nullptr);
}
API cudaMemcpyPeerAsync(void* to, int, const void* from, int, size_t size, Stream* stream) {
    return cudaMemcpyAsync(to, from, size, 0, stream);
}
API cudaMemcpyPeer(void* to, int, const void* from, int, size_t size) { return cudaMemcpy(to, from, size, 0); }
API cudaMemsetAsync(void* to, int byte, size_t size, Stream* stream) {
    return queue(stream, mock_totals.copies, [=] { memset(to, byte, size); });
}
API cudaMemset(void* to, int byte, size_t size) { return cudaMemsetAsync(to, byte, size, nullptr); }

// Streams, events and graphs

API cudaStreamCreateWithFlags(Stream** stream, unsigned flags) { *stream = new Stream{current, flags}; return OK; }
API cudaStreamCreateWithPriority(Stream** stream, unsigned flags, int) { return cudaStreamCreateWithFlags(stream, flags); }
API cudaStreamCreate(Stream** stream) { return cudaStreamCreateWithFlags(stream, 0); }
API cudaStreamDestroy(Stream* stream) { delete stream; return OK; }
API cudaStreamGetFlags(Stream* stream, unsigned* flags) { *flags = is_made(stream) ? stream->flags : 0; return OK; }
API cudaStreamQuery(Stream* stream) { return capturing(stream) ? wait(stream) : OK; }
API cudaStreamSynchronize(Stream* stream) { return wait(stream); }
API cudaStreamWaitEvent(Stream* stream, Event*, unsigned) { return capturing(stream) ? UNSUPPORTED : OK; }

API cudaEventCreateWithFlags(Event** event, unsigned) { *event = new Event; return OK; }
API cudaEventDestroy(Event* event) { delete event; return OK; }
API cudaEventQuery(Event*) { return OK; }
API cudaEventSynchronize(Event*) { return wait(nullptr); }
API cudaEventRecord(Event* event, Stream* stream) {
    event->time = std::chrono::steady_clock::now();
    return capturing(stream) ? UNSUPPORTED : OK;
}
API cudaEventElapsedTime(float* taken, Event* start, Event* end) {
    *taken = std::chrono::duration<float, std::milli>(end->time - start->time).count();
    return OK;
}

API cudaStreamIsCapturing(Stream* stream, int* state) { *state = capturing(stream) ? 1 + stream->spoilt : 0; return OK; }
API cudaStreamBeginCapture(Stream* stream, int) {
    if (!is_made(stream) || stream->capture) return BAD_STATE;
    stream->capture = new Graph, stream->spoilt = false;
    return OK;
}
API cudaStreamEndCapture(Stream* stream, Graph** graph) {
    if (!capturing(stream)) return BAD_STATE;
    *graph = stream->capture, stream->capture = nullptr;
    if (stream->spoilt) delete *graph, *graph = nullptr;
    return *graph ? OK : CAPTURE_SPOILT;
}
API cudaGraphInstantiate(Graph** runnable, Graph* graph) {
    LOCK;
    *runnable = new Graph(*graph), ++mock_live_graphs;
    return OK;
}
API cudaGraphDestroy(Graph* graph) { delete graph; return OK; }
API cudaGraphExecDestroy(Graph* graph) { LOCK; delete graph, --mock_live_graphs; return OK; }
API cudaGraphUpload(Graph*, Stream*) { return OK; }
API cudaGraphLaunch(Graph* graph, Stream* stream) {
    if (capturing(stream)) return UNSUPPORTED;
    LOCK;
    mock_totals.graph_nodes += graph->size();
    return queue(stream, mock_totals.launches, [=] { for (auto& node : *graph) node(); });
}

// Kernels. A module is a library with one kernel, and stays loaded.

API cuModuleLoad(Module** module, const char* path) {
    void* library = dlopen(path, RTLD_NOW);
    if (!library) return BAD_IMAGE;
    *module = new Module{current, (const MockKernel*)dlsym(library, "mock_kernel")};
    return OK;
}
API cuModuleUnload(Module* module) { delete module; return OK; }
API cuModuleGetFunction(Module** function, Module* module, const char*) { *function = module; return OK; }
API cuModuleGetGlobal_v2() { return UNSUPPORTED; }
API cuLaunchCooperativeKernel() { return UNSUPPORTED; }
API cuFuncSetAttribute() { return UNSUPPORTED; }
API cuFuncGetAttribute(int* value, int attribute, Module*) { *value = attribute ? 0 : MAX_THREADS; return OK; }

API cuLaunchKernel(Module* function, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by,
                   unsigned bz, unsigned shared_bytes, Stream* stream, void** arguments, void**) {
    LOCK;
    uint64_t threads = uint64_t(bx) * by * bz;
    if (!gx || !gy || !gz || gx >> 31 || gy >> 16 || gz >> 16) return BAD_VALUE;
    if (!threads || threads > MAX_THREADS || shared_bytes > MAX_SHARED) return BAD_VALUE;
    if (function->device != current || (is_made(stream) && stream->device != current)) return BAD_HANDLE;

    // A graph outlives the caller's arguments, so copy them.
    const MockKernel* kernel = function->kernel;
    std::vector<std::string> values;
    for (auto* parameter = kernel->parameters; parameter->size; ++parameter, ++arguments) {
        values.emplace_back((const char*)*arguments, parameter->size);
        auto* memory = parameter->is_pointer ? owner(*(void**)*arguments) : nullptr;
        if (memory && memory->device >= 0 && memory->device != current && !peers()) return BAD_ADDRESS;
    }
    *kernel->runs += mock_counting_only && !capturing(stream);
    return queue(stream, mock_totals.launches, [=, values = std::move(values)]() mutable {
        // No longer than was asked for, so that a sanitizer sees any overrun. It starts as NaN.
        std::vector<char> shared(shared_bytes, -1);
        std::vector<void*> addresses;
        for (auto& value : values) addresses.push_back(value.data());
        kernel->run({{gx, gy, gz}, {bx, by, bz}, addresses.data(), shared.data(), run_block, barrier});
    });
}
