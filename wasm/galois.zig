//! GF(2^8) with the polynomial 0x11D and the generator 2. Addition and subtraction are both XOR.

const order = 255;

const powers: [order]u8 = table: {
    var table: [order]u8 = undefined;
    var value: u9 = 1;
    for (&table) |*power| {
        power.* = value;
        value <<= 1;
        if (value > 0xff) value ^= 0x11d;
    }
    break :table table;
};

const logarithms: [256]u8 = table: {
    var table: [256]u8 = @splat(0);
    for (powers, 0..) |power, exponent| table[power] = exponent;
    break :table table;
};

pub fn multiply(left: u8, right: u8) u8 {
    if (left == 0 or right == 0) return 0;
    return powers[(@as(usize, logarithms[left]) + logarithms[right]) % order];
}

/// `value` must not be zero.
pub fn inverse(value: u8) u8 {
    return powers[(order - logarithms[value]) % order];
}
