// Plays a folder of fidelity cases on three replicas. Each case holds what a client and a partner saw on plain ODE.
import { chosenCases, playRound } from './round.js';

const cases = chosenCases(process.argv.slice(2), 'play.py', 'npm run fidelity -- FOLDER [NAME…]');
process.exit((await playRound(cases, { interpreter: 'python3' })) ? 0 : 1);
