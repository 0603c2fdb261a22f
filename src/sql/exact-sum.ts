/**
 * A sum of doubles with no rounding: an odd integer in hexadecimal (or zero), times a power of two. Floating-point
 * addition depends on the order of its terms, so zones would disagree in the last digits and their rows would churn.
 */
export type ExactSum = readonly [mantissa: string, exponent: number];

/** Doubles span the powers of two from -1,074 to 1,023. The rest is room for carries. */
const MAX_EXPONENT = 1100;
const MANTISSA = /^-?[0-9a-f]{1,550}$/;

export function isExactSum(plain: unknown): plain is ExactSum {
  if (!Array.isArray(plain) || plain.length !== 2) return false;
  const [mantissa, exponent] = plain;
  return (
    typeof mantissa === 'string' &&
    MANTISSA.test(mantissa) &&
    Number.isInteger(exponent) &&
    Math.abs(exponent) <= MAX_EXPONENT
  );
}

export function exactly(number: number): ExactSum {
  let scaled = number;
  let exponent = 0;
  for (; !Number.isInteger(scaled); exponent -= 16) scaled *= 2 ** 16;
  return normalized(BigInt(scaled), exponent);
}

export function addExactly(sums: readonly ExactSum[]): ExactSum {
  const least = sums.reduce((lowest, [, exponent]) => Math.min(lowest, exponent), 0);
  return normalized(
    sums.reduce((total, sum) => total + (mantissaOf(sum) << BigInt(sum[1] - least)), 0n),
    least,
  );
}

/** The sum over `divisor`, rounded once. May be infinite. */
export function approximate(sum: ExactSum, divisor = 1): number {
  const mantissa = mantissaOf(sum);
  const magnitude = mantissa < 0n ? -mantissa : mantissa;
  // Scale so that the quotient has more bits than a double, and let its last bit stand for the remainder.
  const shift = 128 - bitLength(magnitude);
  const numerator = magnitude << BigInt(Math.max(shift, 0));
  const denominator = BigInt(divisor) << BigInt(Math.max(-shift, 0));
  const quotient = Number((numerator / denominator) | (numerator % denominator === 0n ? 0n : 1n));
  // In two steps, because the whole power of two may be out of range when the result is not.
  const exponent = sum[1] - shift;
  return (mantissa < 0n ? -quotient : quotient) * 2 ** (exponent >> 1) * 2 ** (exponent - (exponent >> 1));
}

function mantissaOf([hex]: ExactSum): bigint {
  return hex.startsWith('-') ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
}

function normalized(mantissa: bigint, exponent: number): ExactSum {
  if (mantissa === 0n) return ['0', 0];
  const zeros = bitLength(mantissa & -mantissa) - 1;
  return [(mantissa >> BigInt(zeros)).toString(16), exponent + zeros];
}

function bitLength(magnitude: bigint): number {
  return magnitude.toString(2).length;
}
