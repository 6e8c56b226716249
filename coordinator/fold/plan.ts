interface Refused {
  refusal: string;
  /** Present when the group's level is what stands in the way. */
  needsLevel?: number;
}

/** What a change would do to the state as it is now. Making a plan changes nothing. */
export type Plan = Refused | { summary: string; instance?: number; apply(): void };

export type Preview = Refused | { summary: string };
