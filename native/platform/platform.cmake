# Each system's sources, and how the addon is linked there. CMakeLists.txt includes this file.
set(here "${CMAKE_CURRENT_LIST_DIR}")

if(WIN32)
  file(GLOB own_sources CONFIGURE_DEPENDS "${here}/windows/*.cpp")
  target_compile_definitions(libssh_ts PRIVATE _WIN32_WINNT=0x0A00 WIN32_LEAN_AND_MEAN NOGDI
    BUILDING_NODE_EXTENSION "NAPI_EXTERN=__declspec(dllimport)")
  target_compile_options(libssh_ts PRIVATE -Wa,-mbig-obj)
  target_link_libraries(libssh_ts PRIVATE ws2_32 crypt32 ntdll)
  target_link_options(libssh_ts PRIVATE -static -Wl,--gc-sections)

  # The list for windows/node_api.cpp.
  find_file(NODE_API_DEF node_api.def PATHS ${CMAKE_JS_INC} PATH_SUFFIXES ../def
    NO_CMAKE_FIND_ROOT_PATH REQUIRED)
  file(STRINGS "${NODE_API_DEF}" functions REGEX "^(napi|node_api)_")
  list(TRANSFORM functions REPLACE "(.+)" "NODE_API_FUNCTION(\\1)\n")
  list(JOIN functions "" functions)
  file(CONFIGURE OUTPUT node_api_functions.inc CONTENT "${functions}")
  target_include_directories(libssh_ts PRIVATE "${PROJECT_BINARY_DIR}")
else()
  string(TOLOWER "${CMAKE_SYSTEM_NAME}" system)
  set(own_sources fiber.cpp file.cpp process.cpp socket.cpp ${system}.cpp)
  list(TRANSFORM own_sources PREPEND "${here}/posix/")
  if(APPLE)
    target_link_options(libssh_ts PRIVATE -Wl,-undefined,dynamic_lookup -Wl,-dead_strip)
    if(CMAKE_CROSSCOMPILING)
      # zig makes no bundles, and takes no list of exports. So all is built hidden, which leaves
      # only OpenSSL's assembly routines and C++'s operator new.
      set_target_properties(ssh libssh_ts PROPERTIES C_VISIBILITY_PRESET hidden)
      # libssh.h marks its API as visible, even in a static library, unless this is defined.
      target_compile_definitions(ssh PRIVATE __OS2__)
      string(REPLACE -bundle -shared CMAKE_SHARED_MODULE_CREATE_CXX_FLAGS
        "${CMAKE_SHARED_MODULE_CREATE_CXX_FLAGS}")
    else()
      target_link_options(libssh_ts PRIVATE -Wl,-exported_symbol,_napi_register_module_v1
        -Wl,-exported_symbol,_node_api_module_get_api_version_v1)
    endif()
  else()
    target_link_options(libssh_ts PRIVATE "-Wl,--version-script=${here}/posix/exports.map"
      -Wl,--gc-sections)
  endif()
endif()
target_sources(libssh_ts PRIVATE ${own_sources})
