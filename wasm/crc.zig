//! Reflected CRCs without carry-less multiplication, which WASM lacks.
//!
//! A CRC is a remainder modulo P, so the message may first be reduced by any multiple of P. If Q is one, so is
//! Q(x)^8 = Q(x^8), whose terms lie whole bytes apart. Dividing by a Q with few terms thus needs only XORs:
//!
//!     quotient[i] = message[i] ^ quotient[i - lag_1] ^ ... ^ quotient[i - lag_n]
//!
//! That runs 16 bytes at a time, and leaves a remainder as long as the largest lag for the look-up tables.
//!
//! The lags come from a meet-in-the-middle search for few terms and a short remainder. None is below 320, so that
//! a load never waits for a store still in flight. The compiler checks that they make a multiple of P.

const std = @import("std");
const simd = @import("simd.zig");

pub const Crc32c = Crc(u32, 0x82f63b78, &.{ 454, 505, 510, 532, 563 });
pub const Crc64Nvme = Crc(u64, 0x9a6c9329ac4bc9b5, &.{ 341, 390, 441, 844, 864, 873, 881, 1472 });

const step_bytes = 4 * simd.vector_bytes;
/// How much of the quotient is computed before its end is moved back. It stays in the first-level cache.
const window_bytes = 8 * 1024;

/// `polynomial` is bit-reflected and `lags` ascend.
fn Crc(comptime Word: type, comptime polynomial: Word, comptime lags: []const usize) type {
    return struct {
        const max_lag = lags[lags.len - 1];
        const remainder_bytes = std.mem.alignForward(usize, max_lag, step_bytes);

        /// `tables[n][byte]` is the state that `byte` leaves after n more zero bytes.
        const tables: [8][256]Word = tables: {
            @setEvalBranchQuota(100_000);
            var result: [8][256]Word = undefined;
            for (0..256) |byte| {
                var state: Word = byte;
                for (&result) |*table| {
                    state = timesPowerOfX(state, 8);
                    table[byte] = state;
                }
            }
            break :tables result;
        };

        comptime {
            @setEvalBranchQuota(100_000);
            const one = 1 << (@bitSizeOf(Word) - 1);
            var sum = timesPowerOfX(one, max_lag);
            for (lags) |lag| sum ^= timesPowerOfX(one, max_lag - lag);
            if (sum != 0) @compileError("the lags do not make a multiple of the polynomial");
            if (max_lag - lags[lags.len - 2] < @sizeOf(Word)) @compileError("two lags would read the initial state");
        }

        /// Given the CRC of some bytes, returns the CRC of those followed by `bytes`.
        pub fn extend(crc: Word, bytes: []const u8) Word {
            if (bytes.len < remainder_bytes + 4 * step_bytes) return ~lookUp(~crc, bytes);
            const whole_bytes = bytes.len - bytes.len % step_bytes;
            return ~lookUp(divide(~crc, bytes[0..whole_bytes]), bytes[whole_bytes..]);
        }

        fn divide(state: Word, message: []const u8) Word {
            var buffer: [remainder_bytes + window_bytes]u8 align(step_bytes) = undefined;
            const history = buffer[0..remainder_bytes];
            const window = buffer[remainder_bytes..];
            // From here, only the largest lag reaches the state, and XORs it into the first bytes of the message.
            @memset(history, 0);
            std.mem.writeInt(Word, history[remainder_bytes - max_lag ..][0..@sizeOf(Word)], state, .little);

            var rest = message;
            while (rest.len > remainder_bytes) {
                const length = @min(rest.len - remainder_bytes, window_bytes);
                addLagged(window, rest[0..length], &buffer);
                @memmove(history, buffer[length..][0..remainder_bytes]);
                rest = rest[length..];
            }

            // The quotient has ended, so the lags must read zeros beyond it.
            @memset(window[0..remainder_bytes], 0);
            const remainder = window[remainder_bytes..][0..remainder_bytes];
            addLagged(remainder, rest, &buffer);
            return lookUp(0, remainder);
        }

        /// `quotient` starts `remainder_bytes` before the position of `input`, and may run on into `output`.
        noinline fn addLagged(output: [*]u8, input: []const u8, quotient: [*]const u8) void {
            var step: usize = 0;
            while (step < input.len) : (step += step_bytes) {
                const from = simd.pin(input.ptr + step);
                const lagged = simd.pin(quotient + step);
                const to = simd.pin(output + step);
                inline for (0..step_bytes / simd.vector_bytes) |lane| {
                    const at = lane * simd.vector_bytes;
                    var sum = simd.load(from + at);
                    inline for (lags) |lag| sum ^= simd.load(lagged + (at + remainder_bytes - lag));
                    simd.store(to + at, sum);
                }
            }
        }

        /// Slicing by eight.
        fn lookUp(initial_state: Word, bytes: []const u8) Word {
            var state = initial_state;
            var rest = bytes;
            while (rest.len >= 8) : (rest = rest[8..]) {
                const word = std.mem.readInt(u64, rest[0..8], .little) ^ state;
                state = 0;
                inline for (0..8) |index| state ^= tables[7 - index][@as(u8, @truncate(word >> (8 * index)))];
            }
            for (rest) |byte| state = (state >> 8) ^ tables[0][@as(u8, @truncate(state)) ^ byte];
            return state;
        }

        fn timesPowerOfX(value: Word, exponent: usize) Word {
            var product = value;
            for (0..exponent) |_| product = (product >> 1) ^ (polynomial * (product & 1));
            return product;
        }
    };
}
