const MOST_STEPS = 120;
/** In seconds. Each divides the next, so steps merge without splitting; beyond these they double. */
const STEP_LENGTHS = [1, 5, 15, 60, 300, 900, 3600, 10_800, 43_200, 86_400];

export interface Step {
  start: number;
  allowed: number;
  refused: number;
}

/** Counts over time, in steps that lengthen as the time grows. */
export class Timeline {
  stepMs = 1000;
  first: number = Infinity;
  last: number = -Infinity;
  private steps = new Map<number, Step>();
  private current: Step = { start: Number.NaN, allowed: 0, refused: 0 };

  count(time: number, allowed: boolean): void {
    if (time < this.first) this.first = time;
    if (time > this.last) this.last = time;
    if (!(time >= this.current.start && time < this.current.start + this.stepMs)) {
      while (this.last - this.first >= MOST_STEPS * this.stepMs) this.lengthen();
      this.current = this.stepAt(time);
    }
    if (allowed) this.current.allowed++;
    else this.current.refused++;
  }

  private stepAt(time: number): Step {
    const start = Math.floor(time / this.stepMs) * this.stepMs;
    const step = this.steps.get(start) ?? { start, allowed: 0, refused: 0 };
    this.steps.set(start, step);
    return step;
  }

  private lengthen(): void {
    const shorter = this.steps;
    this.steps = new Map();
    this.stepMs = (STEP_LENGTHS.find((seconds) => seconds * 1000 > this.stepMs) ?? this.stepMs / 500) * 1000;
    for (const { start, allowed, refused } of shorter.values()) {
      const step = this.stepAt(start);
      step.allowed += allowed;
      step.refused += refused;
    }
  }

  /** Without gaps. */
  list(): Step[] {
    const steps: Step[] = [];
    for (let step = this.stepAt(this.first); ; step = this.stepAt(step.start + this.stepMs)) {
      steps.push(step);
      if (step.start + this.stepMs > this.last) return steps;
    }
  }
}
