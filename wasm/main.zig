//! The boundary to `src/codec/kernels.ts`. Every export checks its arguments and traps before it writes.
//! The module has no mutable globals, so any number of instances can run on one memory, each with its own stack.

const std = @import("std");
const crc = @import("crc.zig");
const md5 = @import("md5.zig");
const Plan = @import("reed_solomon.zig").Plan;

export fn planBytes() usize {
    return @sizeOf(Plan);
}

export fn makePlan(plan_address: usize, source_mask: u32, target_mask: u32) void {
    require(source_mask != 0 and source_mask & target_mask == 0);
    require(source_mask | target_mask <= std.math.maxInt(u16));
    planAt(plan_address).init(@intCast(source_mask), @intCast(target_mask));
}

export fn applyPlan(plan_address: usize, stripe_address: usize, stripe_bytes: usize, shard_bytes: usize) void {
    const plan = planAt(plan_address);
    require(plan.source_mask != 0 and plan.source_mask & plan.target_mask == 0);
    require(@as(u64, plan.shardSpan()) * shard_bytes <= stripe_bytes);
    plan.apply(bytesAt(stripe_address, stripe_bytes), shard_bytes);
}

export fn crc32c(previous: u64, address: usize, length: usize) u64 {
    require(previous <= std.math.maxInt(u32));
    return crc.Crc32c.extend(@intCast(previous), bytesAt(address, length));
}

export fn crc64nvme(previous: u64, address: usize, length: usize) u64 {
    return crc.Crc64Nvme.extend(previous, bytesAt(address, length));
}

const Md5Job = extern struct { states: [md5.lane_count]md5.State, addresses: [md5.lane_count]usize };

/// Extends the first `count` states of a job, each by `length` bytes at its address.
export fn md5Extend(job_address: usize, count: usize, length: usize) void {
    require(job_address % @alignOf(Md5Job) == 0 and length % md5.block_bytes == 0);
    require(count >= 1 and count <= md5.lane_count);
    const job: *Md5Job = @ptrCast(@alignCast(bytesAt(job_address, @sizeOf(Md5Job))));
    if (count == 1) return md5.extend(&job.states[0], bytesAt(job.addresses[0], length));
    var messages: [md5.lane_count][*]const u8 = undefined;
    for (&messages, 0..) |*message, lane| message.* = bytesAt(job.addresses[lane % count], length).ptr;
    md5.extendLanes(&job.states, messages, length);
}

/// The linker's mark for the end of the constant tables.
extern const __heap_base: u8;

fn bytesAt(address: usize, length: usize) []u8 {
    const memory_bytes = @as(u64, @wasmMemorySize(0)) * std.wasm.page_size;
    require(address >= @intFromPtr(&__heap_base) and @as(u64, address) + length <= memory_bytes);
    return @as([*]u8, @ptrFromInt(address))[0..length];
}

fn planAt(address: usize) *Plan {
    require(address % @alignOf(Plan) == 0);
    return @ptrCast(@alignCast(bytesAt(address, @sizeOf(Plan))));
}

/// Unlike an assertion, this stays in an optimized build.
fn require(condition: bool) void {
    if (!condition) @trap();
}
