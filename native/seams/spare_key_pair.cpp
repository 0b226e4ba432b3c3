#include "seams/spare_key_pair.h"

#include <openssl/crypto.h>

#include <cstring>
#include <future>
#include <memory>
#include <mutex>
#include <utility>

#include "platform/process.h"
#include "runtime/failure.h"
#include "seams/private.h"

namespace sshts::seams {
namespace {

struct KeyPair {
  ~KeyPair() { OPENSSL_cleanse(secretKey, sizeof secretKey); }

  ssh_sntrup761_pubkey publicKey;
  ssh_sntrup761_privkey secretKey;
};

// Null on failure. An exception would have to pass through libssh.
std::unique_ptr<KeyPair> makeKeyPair() {
  std::unique_ptr<KeyPair> pair(new (std::nothrow) KeyPair);
  if (!pair) return nullptr;
  bool hasFailed = false;
  sntrup761_keypair(pair->publicKey, pair->secretKey, &hasFailed,
                    [](void* failed, size_t length, uint8_t* bytes) {
                      if (!ssh_get_random(bytes, length, 1)) *static_cast<bool*>(failed) = true;
                    });
  // On Windows a static OpenSSL does not notice that a thread ends.
  OPENSSL_thread_stop();
  return hasFailed ? nullptr : std::move(pair);
}

// Never destroyed: I/O threads may still look here during exit().
struct Spare {
  std::mutex mutex;
  std::future<std::unique_ptr<KeyPair>> pair;
}* const spare = new Spare;

std::unique_ptr<KeyPair> takeSpare() {
  std::unique_lock lock(spare->mutex);
  auto pair = std::move(spare->pair);
  lock.unlock();
  return pair.valid() ? pair.get() : nullptr;
}

}  // namespace

void prepareKeyPair() {
  const std::lock_guard lock(spare->mutex);
  if (spare->pair.valid()) return;
  const auto task = std::make_shared<std::packaged_task<std::unique_ptr<KeyPair>()>>(makeKeyPair);
  auto pair = task->get_future();
  try {
    platform::startThread("libssh-ts-kex", [task] { (*task)(); });
    spare->pair = std::move(pair);
  } catch (const Failure&) {
    // The process may have no more threads. The key exchange then makes its own pair.
  }
}

// sntrup761.c's sntrup761_keypair.
extern "C" void take_key_pair(uint8_t* publicKey, uint8_t* secretKey, void* context,
                              sntrup761_random_func* random) {
  const auto pair = takeSpare();
  if (!pair) return sntrup761_keypair(publicKey, secretKey, context, random);
  std::memcpy(publicKey, pair->publicKey, sizeof pair->publicKey);
  std::memcpy(secretKey, pair->secretKey, sizeof pair->secretKey);
  // libssh goes on only if `random` has recorded a success in `context`.
  uint8_t unused;
  random(context, 1, &unused);
}

}  // namespace sshts::seams
