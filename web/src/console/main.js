// The entry point of the console, the web page on which an operator moderates and configures one tenant. It starts at
// the sign-in form, and returns there if the hub stops accepting the server key.

import { setKeyRefusedListener } from './api.js';
import { showShell } from './shell.js';
import { showSignIn } from './sign-in.js';

setKeyRefusedListener((problem) => showSignIn(showShell, problem));
showSignIn(showShell);
