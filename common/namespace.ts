/** Of notes, and of the faults that Lockstep raises in a process. */
export const LOCKSTEP_NAMESPACE = 'urn:lockstep:faults';
