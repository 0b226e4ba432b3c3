// Binds Node-API to the program that has loaded the addon. An import library would bind it to the
// name node.exe, and Electron or a renamed Node could not load it.
//
// The compiler calls an imported function through the pointer __imp_<name>. CMakeLists.txt lists
// the names, from node-api-headers.

#include "platform/windows/common.h"

#define NODE_API_FUNCTION(name) void* __imp_##name = sshts::platform::findHostExport(#name);

extern "C" {
#include "node_api_functions.inc"
}
