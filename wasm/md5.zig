//! MD5 (RFC 1321) without its padding. Each step waits for the one before, so one message leaves most of a core idle,
//! and four side by side take far less than four times as long.

const pin = @import("simd.zig").pin;

pub const block_bytes = 64;
pub const lane_count = 4;
pub const State = [4]u32;

const run_blocks = 16;
const Lanes = @Vector(lane_count, u32);

const shifts = [4][4]u5{ .{ 7, 12, 17, 22 }, .{ 5, 9, 14, 20 }, .{ 4, 11, 16, 23 }, .{ 6, 10, 15, 21 } };

const sines = table: {
    var values: [64]u32 = undefined;
    for (&values, 1..) |*value, step| value.* = @intFromFloat(@abs(@sin(@as(f64, @floatFromInt(step)))) * 0x1p32);
    break :table values;
};

pub fn extend(state: *State, bytes: []const u8) void {
    const zero = opaqueZero(bytes.len);
    var current = state.*;
    var offset: usize = 0;
    while (offset < bytes.len) : (offset += block_bytes) {
        compress(u32, &current, @as([*]align(1) const u32, @ptrCast(bytes.ptr + offset)), &sines, zero);
    }
    state.* = current;
}

pub fn extendLanes(states: *[lane_count]State, messages: [lane_count][*]const u8, length: usize) void {
    // The JIT would build a vector constant piece by piece, at every step.
    var constants: [64]Lanes = undefined;
    for (&constants, sines) |*constant, sine| constant.* = @splat(sine);
    const zero = opaqueZero(length);
    var current = transpose(.{ states[0], states[1], states[2], states[3] });
    var blocks: [run_blocks][16]Lanes = undefined;
    var offset: usize = 0;
    while (offset < length) : (offset += run_blocks * block_bytes) {
        const run = blocks[0..@min(run_blocks, (length - offset) / block_bytes)];
        // A pass of its own keeps the words out of registers.
        for (@as([*][4]Lanes, @ptrCast(run.ptr))[0 .. 4 * run.len], 0..) |*words, quarter| {
            var rows: [lane_count]Lanes = undefined;
            inline for (&rows, messages) |*row, message| {
                row.* = @as(*align(1) const Lanes, @ptrCast(message + offset + 16 * quarter)).*;
            }
            words.* = transpose(rows);
        }
        for (run) |*words| compress(Lanes, &current, @as([*]Lanes, words), pin(@as([*]Lanes, &constants)), zero);
    }
    for (states, transpose(current)) |*state, lane| state.* = lane;
}

/// Each round reads the words again through an address that the JIT cannot tell from the last round's.
/// It would otherwise keep all sixteen in registers, and spill the state instead.
inline fn opaqueZero(length: usize) usize {
    return pin(length) % block_bytes;
}

inline fn compress(comptime Word: type, state: *[4]Word, block: anytype, constants: anytype, zero: usize) void {
    var words = block;
    var a, var b, var c, var d = state.*;
    inline for (0..64) |step| {
        const round = step / 16;
        if (step % 16 == 0) words = pin(words + zero);
        const word = words[([_]usize{ step, 5 * step + 1, 3 * step + 5, 7 * step })[round] % 16];
        // Only `b` is fresh from the last step, so all that can do without it comes first.
        const early = pin(a +% constants[step] +% word +% if (round == 1) c & ~d else splat(Word, 0));
        const sum = early +% switch (round) {
            0 => (pin(c ^ d) & b) ^ d,
            1 => b & d,
            2 => pin(c ^ d) ^ b,
            else => (b | ~d) ^ c,
        };
        a = d;
        d = c;
        c = b;
        b +%= rotate(Word, sum, shifts[round][step % 4]);
    }
    state.* = .{ state[0] +% a, state[1] +% b, state[2] +% c, state[3] +% d };
}

inline fn splat(comptime Word: type, value: u32) Word {
    return if (Word == u32) value else @splat(value);
}

inline fn rotate(comptime Word: type, value: Word, comptime bits: u5) Word {
    if (Word == u32) return value << bits | value >> (0 -% bits);
    return value << @splat(bits) | value >> @splat(0 -% bits);
}

inline fn transpose(rows: [4]Lanes) [4]Lanes {
    const low01 = @shuffle(u32, rows[0], rows[1], [_]i32{ 0, -1, 1, -2 });
    const low23 = @shuffle(u32, rows[2], rows[3], [_]i32{ 0, -1, 1, -2 });
    const high01 = @shuffle(u32, rows[0], rows[1], [_]i32{ 2, -3, 3, -4 });
    const high23 = @shuffle(u32, rows[2], rows[3], [_]i32{ 2, -3, 3, -4 });
    return .{
        @shuffle(u32, low01, low23, [_]i32{ 0, 1, -1, -2 }),
        @shuffle(u32, low01, low23, [_]i32{ 2, 3, -3, -4 }),
        @shuffle(u32, high01, high23, [_]i32{ 0, 1, -1, -2 }),
        @shuffle(u32, high01, high23, [_]i32{ 2, 3, -3, -4 }),
    };
}
