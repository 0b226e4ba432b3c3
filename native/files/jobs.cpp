#include "files/jobs.h"

namespace sshts {
namespace {

using platform::File;
using platform::Folder;

const File& fileOf(const Value& job) { return *job["file"].as<FileRef>(); }
const Folder& folderOf(const Value& job, const char* field = "folder") {
  return *job[field].as<FolderRef>();
}
std::string nameOf(const Value& job) { return job["name"].text(); }

// As NativeAttributes of lib/addon/operations.ts.
Value describe(const platform::FileInfo& info) {
  return List{info.size, info.mode, info.uid, info.gid, info.atime, info.mtime};
}

// One job lists a folder with its attributes. Node.js would need one for each entry's lstat.
Value list(const Folder& folder) {
  List flat;
  for (auto& [name, info] : folder.list()) {
    flat.push_back(Bytes{std::move(name)});
    flat.push_back(info ? describe(*info) : Value());
  }
  return flat;
}

Value openFile(const Value& job) {
  const platform::OpenMode mode{job["reads"].flag(),
                                job["writes"].flag(),
                                job["appends"].flag(),
                                job["creates"].flag(),
                                job["isExclusive"].flag(),
                                job["truncates"].flag(),
                                static_cast<uint32_t>(job["mode"].integer())};
  return std::make_shared<File>(folderOf(job).openFile(nameOf(job), mode));
}

Value space(const Value& job) {
  const platform::Space found = folderOf(job).space();
  return Record{{"bsize", found.blockSize},  {"blocks", found.blocks},
                {"bfree", found.freeBlocks}, {"bavail", found.availableBlocks},
                {"files", found.files},      {"ffree", found.freeFiles}};
}

Value read(const Value& job) {
  std::string bytes(job["length"].integer(), '\0');
  bytes.resize(fileOf(job).readAt(bytes.data(), bytes.size(), job["position"].integer()));
  return Bytes{std::move(bytes)};
}

void write(const Value& job) {
  std::string_view rest = job["data"].bytes();
  for (int64_t position = job["position"].integer(); !rest.empty();) {
    const int64_t count = fileOf(job).writeAt(rest, position);
    if (count == 0) throw systemFailure("write", ENOSPC);
    position += count;
    rest.remove_prefix(count);
  }
}

// Makes a FileJob of a function with any result, or none.
template <typename Function>
FileJob job(Function) {
  return [](const Value& arguments) -> Value {
    if constexpr (std::is_void_v<decltype(Function{}(arguments))>) {
      return Function{}(arguments), Value();
    } else {
      return Function{}(arguments);
    }
  };
}

}  // namespace

FileJob findFileJob(const std::string& name) {
  using In = const Value&;
  static const std::pair<std::string_view, FileJob> kJobs[] = {
      {"path.list", job([](In a) { return list(Folder::open(a["path"].text())); })},
      {"path.mayOthersWrite", job([](In a) { return platform::mayOthersWrite(a["path"].text()); })},
      {"path.openFolder",
       job([](In a) { return std::make_shared<Folder>(Folder::open(a["path"].text())); })},

      {"folder.openFolder",
       job([](In a) { return std::make_shared<Folder>(folderOf(a).openFolder(nameOf(a))); })},
      {"folder.openFile", openFile},
      {"folder.stat", job([](In a) { return describe(folderOf(a).info(nameOf(a))); })},
      {"folder.readLink", job([](In a) { return Bytes{folderOf(a).readLink(nameOf(a))}; })},
      {"folder.list", job([](In a) { return list(folderOf(a)); })},
      {"folder.space", space},
      {"folder.setMode", job([](In a) { folderOf(a).setMode(nameOf(a), a["mode"].integer()); })},
      {"folder.setTimes", job([](In a) {
         folderOf(a).setTimes(nameOf(a), a["atime"].integer(), a["mtime"].integer());
       })},
      {"folder.makeFolder",
       job([](In a) { folderOf(a).makeFolder(nameOf(a), a["mode"].integer()); })},
      {"folder.makeLink", job([](In a) { folderOf(a).makeLink(nameOf(a), a["text"].text()); })},
      {"folder.remove", job([](In a) { folderOf(a).remove(nameOf(a), a["isFolder"].flag()); })},
      {"folder.rename",
       job([](In a) { folderOf(a).rename(nameOf(a), folderOf(a, "to"), a["newName"].text()); })},
      {"folder.hardLink",
       job([](In a) { folderOf(a).hardLink(nameOf(a), folderOf(a, "to"), a["newName"].text()); })},
      {"folder.close", job([](In a) { *a["folder"].as<FolderRef>() = Folder(); })},

      {"file.read", read},
      {"file.write", job([](In a) { write(a); })},
      {"file.stat", job([](In a) { return describe(fileOf(a).info()); })},
      {"file.setMode", job([](In a) { fileOf(a).setMode(a["mode"].integer()); })},
      {"file.setTimes",
       job([](In a) { fileOf(a).setTimes(a["atime"].integer(), a["mtime"].integer()); })},
      {"file.truncate", job([](In a) { fileOf(a).truncate(a["size"].integer()); })},
      {"file.sync", job([](In a) { fileOf(a).sync(); })},
      {"file.close", job([](In a) { a["file"].as<FileRef>()->close(); })},
      // These get a duplicate of one of Node's descriptors, which is closed before Node renames.
      {"file.inheritAttributes", job([](In a) {
         return File(std::move(*a["file"].as<FileRef>())).inheritAttributes(a["from"].text());
       })},
      {"file.restrictToOwner",
       job([](In a) { File(std::move(*a["file"].as<FileRef>())).restrictToOwner(); })},
  };
  for (const auto& [known, found] : kJobs) {
    if (known == name) return found;
  }
  return nullptr;
}

}  // namespace sshts
