/** What a change would do to the state as it is now. Making a plan changes nothing, so it serves as a preview too. */
export type Plan = { refusal: string; needsLevel?: number } | { summary: string; instance?: number; apply(): void };
