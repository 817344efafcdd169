pub const Vector = @Vector(16, u8);
pub const vector_bytes = @sizeOf(Vector);

extern fn @"llvm.wasm.relaxed.swizzle"(table: Vector, indices: Vector) Vector;

/// Sixteen table look-ups. The relaxed form is one x86 instruction, and is exact for indices below 16.
pub const swizzle = @"llvm.wasm.relaxed.swizzle";

pub inline fn load(bytes: [*]const u8) Vector {
    return @as(*align(1) const Vector, @ptrCast(bytes)).*;
}

pub inline fn store(bytes: [*]u8, vector: Vector) void {
    @as(*align(1) Vector, @ptrCast(bytes)).* = vector;
}

/// Returns its argument, but hides that from LLVM, which knows nothing of the registers behind WASM.
/// Pinned values are computed in source order, so the JIT need not spill them. Constant offsets from a pinned
/// pointer stay inside the load instruction.
pub inline fn pin(value: anytype) @TypeOf(value) {
    return asm volatile (""
        : [result] "=r" (-> @TypeOf(value)),
        : [value] "0" (value),
    );
}
