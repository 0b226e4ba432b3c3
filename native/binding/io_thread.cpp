#include "binding/io_thread.h"

#include "binding/convert.h"
#include "binding/dispatcher.h"
#include "platform/process.h"
#include "session/session.h"

namespace sshts {
namespace {

class IoThread : public Napi::ObjectWrap<IoThread> {
 public:
  explicit IoThread(const Napi::CallbackInfo& info) : ObjectWrap(info) {
    try {
      start(info.Env(), info[0].As<Napi::Function>());
    } catch (const Failure& failure) {
      throw Napi::Error(info.Env(), toJs(info.Env(), describe(failure)));
    }
  }

  // Returns a failure where the command could not be sent.
  Napi::Value post(const Napi::CallbackInfo& info) {
    try {
      mailbox_->post({fromJs(info[0]).integer(), fromJs(info[1]).bytes(), fromJs(info[2])});
      return info.Env().Undefined();
    } catch (const Failure& failure) {
      return toJs(info.Env(), describe(failure));
    }
  }

  void flush(const Napi::CallbackInfo&) { mailbox_->flush(); }

  void keepAlive(const Napi::CallbackInfo& info) {
    dispatcher_->keepAlive(info.Env(), id_, info[0].ToBoolean());
  }

 private:
  void start(Napi::Env env, Napi::Function callback) {
    mailbox_ = std::make_shared<Mailbox>();
    dispatcher_ = Dispatcher::of(env);
    id_ = dispatcher_->add(mailbox_, callback);
    try {
      platform::startThread("libssh-ts", [mailbox = mailbox_] { Session::runThread(mailbox); });
    } catch (const Failure&) {
      dispatcher_->remove(env, id_);
      throw;
    }
  }

  std::shared_ptr<Mailbox> mailbox_;
  std::shared_ptr<Dispatcher> dispatcher_;
  Id id_ = 0;
};

}  // namespace

Napi::Function defineIoThread(Napi::Env env) {
  return IoThread::DefineClass(env, "IoThread",
                               {IoThread::InstanceMethod<&IoThread::post>("post"),
                                IoThread::InstanceMethod<&IoThread::flush>("flush"),
                                IoThread::InstanceMethod<&IoThread::keepAlive>("keepAlive")});
}

}  // namespace sshts
