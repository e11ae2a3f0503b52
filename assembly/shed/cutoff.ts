// The demand by rank over about the last half second, and from it the rank at which the capacity is full.
import { FIRST_STRANGER_RANK, RANK_COUNT, TIE_BITS } from './rank';
import { at, HISTOGRAM, HISTOGRAM_BINS, JAMMED, Shedder, SLOT_MS } from './state';

const BIN_RANKS: u32 = RANK_COUNT / HISTOGRAM_BINS;
const FADE_PER_SLOT: f32 = 0.9;
/** The seconds that the histogram covers once it has settled. */
const FULL_SPAN: f64 = 0.45;
const SAFE_SHARE: f64 = 0.6;

/** @inline */
export function recordDemand(shedder: Shedder, rank: u32, cost: f32): void {
  const bin = at(shedder, HISTOGRAM) + (rank / BIN_RANKS) * 4;
  store<f32>(bin, load<f32>(bin) + cost);
}

export function clearDemand(shedder: Shedder, seconds: f64): void {
  memory.fill(at(shedder, HISTOGRAM), 0, HISTOGRAM_BINS * 4);
  shedder.histogramSpan = seconds;
}

/** Closes `slots` slots, of which only the first had requests. */
export function fadeDemand(shedder: Shedder, slots: u32): void {
  let factor: f32 = 1;
  for (let slot: u32 = 0; slot < slots; slot++) {
    factor *= FADE_PER_SLOT;
    shedder.histogramSpan = (shedder.histogramSpan + SLOT_MS / 1000) * FADE_PER_SLOT;
  }
  const start = at(shedder, HISTOGRAM);
  for (let bin = start; bin < start + HISTOGRAM_BINS * 4; bin += 16) {
    const faded = f32x4.mul(v128.load(bin), f32x4.splat(factor));
    v128.store(bin, v128.and(faded, f32x4.gt(faded, f32x4.splat(1e-6))));
  }
}

/** The rank below which the recorded demand comes to `amount`. */
function rankAt(shedder: Shedder, amount: f64): u32 {
  let room = amount;
  for (let bin: u32 = 0; bin < HISTOGRAM_BINS; bin++) {
    const demand = <f64>load<f32>(at(shedder, HISTOGRAM) + bin * 4);
    if (demand > room) return bin * BIN_RANKS + <u32>((room / demand) * BIN_RANKS);
    room -= demand;
  }
  return RANK_COUNT;
}

export function updateCutoffs(shedder: Shedder): void {
  const capacity = shedder.capacity;
  const span = shedder.histogramSpan;
  // The credit corrects what the histogram gets wrong. Strangers make up for an overdraft before any regular does.
  const budget = max(capacity + shedder.credit, capacity * SAFE_SHARE);
  // A controller's estimate wavers, and regulars should not pay for that unless the queue is long.
  const leeway: f64 = !shedder.adaptive ? 1 : shedder.congestion < JAMMED ? 1.1 : 0.75;
  // Nor should they pay for one page's burst in the short span of an overload's start.
  const regulars = min(rankAt(shedder, capacity * leeway * FULL_SPAN), FIRST_STRANGER_RANK);
  shedder.cutoff = max(rankAt(shedder, budget * span), regulars);
  // Whole scores only: a flood's luckiest ties are not safe.
  shedder.safeCutoff = max((rankAt(shedder, capacity * SAFE_SHARE * span) >> TIE_BITS) << TIE_BITS, regulars);
}
