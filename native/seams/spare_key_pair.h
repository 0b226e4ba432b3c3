#pragma once

namespace sshts::seams {

// Starts to make a key pair for sntrup761 on another thread, unless an unused one is there. That
// takes over 10 ms, and libssh would begin only once the server has answered. The next key exchange
// of that kind, in any session, takes the pair, and no other ever gets it.
void prepareKeyPair();

}  // namespace sshts::seams
