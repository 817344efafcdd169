//! Systematic Reed-Solomon. The code's matrix is the Vandermonde matrix (entry r^c) times the inverse of its top
//! square. That makes each byte of shard r the value at r of the one polynomial that runs through the data shards.
//! So any shard follows from any D others by Lagrange interpolation: encoding and reconstructing are the same
//! operation, and no matrix is ever inverted.

const assert = @import("std").debug.assert;
const galois = @import("galois.zig");
const simd = @import("simd.zig");
const Vector = simd.Vector;

const max_shards = 16;
/// Sources and targets are disjoint, so there are most pairs with half of the shards on each side.
const max_pairs = (max_shards / 2) * (max_shards / 2);
/// Targets computed in one pass over the sources. More would not fit the 16 vector registers of x86-64.
const max_group = 4;
const max_step_bytes = 4 * simd.vector_bytes;

/// The products of one coefficient with every low nibble and every high nibble.
const SplitTable = extern struct {
    low: [16]u8 align(16),
    high: [16]u8,

    fn init(coefficient: u8) SplitTable {
        var table: SplitTable = undefined;
        for (&table.low, &table.high, 0..) |*low, *high, nibble| {
            low.* = galois.multiply(coefficient, @intCast(nibble));
            high.* = galois.multiply(coefficient, @intCast(nibble << 4));
        }
        return table;
    }
};

/// How to compute the target shards of a stripe from its source shards. Bit i of a mask is shard i.
pub const Plan = extern struct {
    /// Ordered by group of targets, then source, then target: the order in which the kernel reads them.
    tables: [max_pairs]SplitTable,
    source_mask: u16,
    target_mask: u16,

    pub fn init(plan: *Plan, source_mask: u16, target_mask: u16) void {
        plan.source_mask = source_mask;
        plan.target_mask = target_mask;
        var source_buffer: [max_shards]usize = undefined;
        var target_buffer: [max_shards]usize = undefined;
        const sources = listShards(&source_buffer, source_mask, 1);
        const targets = listShards(&target_buffer, target_mask, 1);

        var table: [*]SplitTable = &plan.tables;
        var first: usize = 0;
        while (first < targets.len) : (first += max_group) {
            for (sources) |source| {
                for (targets[first..@min(first + max_group, targets.len)]) |target| {
                    table[0] = .init(lagrangeWeight(sources, source, target));
                    table += 1;
                }
            }
        }
    }

    /// How many shards a stripe must have to hold every source and target.
    pub fn shardSpan(plan: *const Plan) u32 {
        return max_shards - @clz(plan.source_mask | plan.target_mask);
    }

    pub fn apply(plan: *const Plan, stripe: []u8, shard_bytes: usize) void {
        var source_buffer: [max_shards]usize = undefined;
        var target_buffer: [max_shards]usize = undefined;
        const sources = listShards(&source_buffer, plan.source_mask, shard_bytes);
        const targets = listShards(&target_buffer, plan.target_mask, shard_bytes);

        var first: usize = 0;
        while (first < targets.len) : (first += max_group) {
            const tables = plan.tables[first * sources.len ..].ptr;
            const group = targets[first..@min(first + max_group, targets.len)];
            if (shard_bytes < max_step_bytes) {
                combineBytes(tables, stripe.ptr, sources, group, shard_bytes);
            } else switch (group.len) {
                inline 1...max_group => |count| combineVectors(count, tables, stripe.ptr, sources, group, shard_bytes),
                else => unreachable,
            }
        }
    }
};

/// The index of each shard in the mask, times `scale`.
fn listShards(buffer: *[max_shards]usize, mask: u16, scale: usize) []const usize {
    var rest = mask;
    const shards = buffer[0..@popCount(mask)];
    for (shards) |*shard| {
        shard.* = @ctz(rest) * scale;
        rest &= rest - 1;
    }
    return shards;
}

/// The value at `target` of the polynomial that is 1 at `source` and 0 at the other sources.
fn lagrangeWeight(sources: []const usize, source: usize, target: usize) u8 {
    var numerator: u8 = 1;
    var denominator: u8 = 1;
    for (sources) |other| {
        if (other == source) continue;
        numerator = galois.multiply(numerator, @intCast(target ^ other));
        denominator = galois.multiply(denominator, @intCast(source ^ other));
    }
    return galois.multiply(numerator, galois.inverse(denominator));
}

/// For shards shorter than one step. `sources` and `targets` are offsets into the stripe.
fn combineBytes(
    tables: [*]const SplitTable,
    stripe: [*]u8,
    sources: []const usize,
    targets: []const usize,
    shard_bytes: usize,
) void {
    for (targets, 0..) |target, target_index| {
        for (0..shard_bytes) |position| {
            var sum: u8 = 0;
            for (sources, 0..) |source, source_index| {
                const table = &tables[source_index * targets.len + target_index];
                const byte = stripe[source + position];
                sum ^= table.low[byte & 0x0f] ^ table.high[byte >> 4];
            }
            stripe[target + position] = sum;
        }
    }
}

noinline fn combineVectors(
    comptime target_count: usize,
    tables: [*]const SplitTable,
    stripe: [*]u8,
    sources: []const usize,
    targets: []const usize,
    shard_bytes: usize,
) void {
    // Each table that is loaded serves as many vectors as there are registers for.
    const lanes = if (target_count <= 2) 4 else 2;
    const step_bytes = lanes * simd.vector_bytes;
    comptime assert(step_bytes <= max_step_bytes);

    var position: usize = 0;
    while (position < shard_bytes) : (position += step_bytes) {
        // The last step overlaps the one before it, which is harmless because no target is also a source.
        const column = stripe + @min(position, shard_bytes - step_bytes);
        var sums: [target_count][lanes]Vector = @splat(@splat(@splat(0)));
        var source_tables = tables;
        for (sources) |source| {
            const row = simd.pin(source_tables);
            var lows: [lanes]Vector = undefined;
            var highs: [lanes]Vector = undefined;
            inline for (0..lanes) |lane| {
                lows[lane], highs[lane] = splitNibbles(simd.load(column + source + lane * simd.vector_bytes));
            }
            inline for (0..target_count) |index| addProducts(lanes, &sums[index], &row[index].low, lows);
            inline for (0..target_count) |index| addProducts(lanes, &sums[index], &row[index].high, highs);
            source_tables += target_count;
        }
        inline for (0..target_count) |index| {
            const output = column + targets[index];
            inline for (0..lanes) |lane| simd.store(output + lane * simd.vector_bytes, sums[index][lane]);
        }
    }
}

inline fn splitNibbles(bytes: Vector) struct { Vector, Vector } {
    const mask: Vector = @splat(0x0f);
    // x86 cannot shift single bytes, and the mask removes what a wider shift drags in.
    const shifted: Vector = @bitCast(@as(@Vector(8, u16), @bitCast(bytes)) >> @splat(4));
    return .{ bytes & mask, shifted & mask };
}

inline fn addProducts(comptime lanes: usize, sums: *[lanes]Vector, table: *const [16]u8, nibbles: [lanes]Vector) void {
    const products = simd.load(table);
    inline for (0..lanes) |lane| sums[lane] = simd.pin(sums[lane] ^ simd.swizzle(products, nibbles[lane]));
}
