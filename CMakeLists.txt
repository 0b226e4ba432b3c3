# cmake-js runs this file, from scripts/setup/addon.mjs, and passes Node-API's headers in CMAKE_JS_INC.
cmake_minimum_required(VERSION 3.18)
project(libssh_ts LANGUAGES C CXX)

set(LIBSSH_SOURCE "" CACHE PATH "Unpacked libssh 0.12 source; scripts/build-addon.mjs obtains it")
option(WARNINGS_AS_ERRORS "Fail the build on a warning in native/" OFF)
set(SANITIZE "" CACHE STRING "A value for -fsanitize=, such as address,undefined")
if(NOT EXISTS "${LIBSSH_SOURCE}/include/libssh/sftp_priv.h")
  message(FATAL_ERROR "LIBSSH_SOURCE is not libssh's source. Build with `npm run build`.")
endif()

set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_definitions(LIBSSH_STATIC)
add_compile_options(-ffunction-sections -fdata-sections)
if(SANITIZE)
  add_compile_options(-fsanitize=${SANITIZE} -fno-omit-frame-pointer -g1)
  # It builds in half the time, and its reports have every frame.
  foreach(language C CXX)
    set(CMAKE_${language}_FLAGS_RELEASE -O1)
  endforeach()
  add_link_options(-fsanitize=${SANITIZE})
endif()

# Node exports an OpenSSL and a zlib of its own, so ours are static and hidden. A Mac has no static
# zlib, but binds each import to the library that it was linked with.
set(OPENSSL_USE_STATIC_LIBS ON)
find_library(ZLIB_LIBRARY NAMES libz.a libz.tbd REQUIRED)
find_package(OpenSSL 3 REQUIRED COMPONENTS Crypto)
find_package(Threads REQUIRED)
# Some distributions build libcrypto with zstd.
if(NOT CMAKE_CROSSCOMPILING)
  find_library(ZSTD_LIBRARY libzstd.a)
endif()

foreach(feature BUILD_SHARED_LIBS WITH_EXAMPLES WITH_EXEC WITH_GSSAPI WITH_NACL WITH_PCAP
                WITH_SYMBOL_VERSIONING WITH_DEBUG_CALLTRACE)
  set(${feature} OFF CACHE BOOL "" FORCE)
endforeach()
# I/O threads may still run during exit(), so libssh must not finalise itself. The addon starts it.
set(HAVE_CONSTRUCTOR_ATTRIBUTE "" CACHE INTERNAL "")
set(HAVE_DESTRUCTOR_ATTRIBUTE "" CACHE INTERNAL "")
add_subdirectory("${LIBSSH_SOURCE}" libssh EXCLUDE_FROM_ALL)
# The size of one read from the socket; libssh's own is 4 KiB.
target_compile_definitions(ssh PRIVATE MAX_BUF_SIZE=262144)

file(GLOB sources CONFIGURE_DEPENDS native/*/*.cpp)
add_library(libssh_ts MODULE ${sources})
set_target_properties(libssh_ts PROPERTIES
  PREFIX "" SUFFIX ".node" LIBRARY_OUTPUT_DIRECTORY "${PROJECT_BINARY_DIR}/Release"
  CXX_STANDARD 20 CXX_STANDARD_REQUIRED ON
  CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_include_directories(libssh_ts PRIVATE native)
if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
  target_precompile_headers(libssh_ts PRIVATE <algorithm> <chrono> <deque> <functional> <list>
    <memory> <mutex> <optional> <string> <unordered_map> <variant> <vector>)
endif()
target_include_directories(libssh_ts SYSTEM PRIVATE
  ${CMAKE_JS_INC} "${LIBSSH_SOURCE}/include" "${libssh_BINARY_DIR}" "${libssh_BINARY_DIR}/include")
target_compile_definitions(libssh_ts PRIVATE NAPI_VERSION=8
  NAPI_CPP_EXCEPTIONS NODE_ADDON_API_CPP_EXCEPTIONS_ALL
  # A terminated worker thread can no longer throw to JavaScript.
  NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS)
target_compile_options(libssh_ts PRIVATE -Wall -Wextra -Wshadow
  $<$<BOOL:${WARNINGS_AS_ERRORS}>:-Werror>)
target_link_libraries(libssh_ts PRIVATE ssh OpenSSL::Crypto ${ZLIB_LIBRARY} Threads::Threads ${CMAKE_DL_LIBS}
  $<$<BOOL:${ZSTD_LIBRARY}>:${ZSTD_LIBRARY}>)
include(native/platform/platform.cmake)

# libssh marks as deprecated its whole SCP API, which servers without SFTP still need, and the reading
# of a request to log in, although its callbacks cannot wait for JavaScript.
set_source_files_properties(native/scp/client.cpp native/scp/operations.cpp native/seams/scp.cpp
  native/server/operations.cpp
  PROPERTIES COMPILE_OPTIONS -Wno-deprecated-declarations)

# Compiles one of libssh's files with another name for a function. See native/seams.
function(rename_in file from to)
  set_property(SOURCE "${LIBSSH_SOURCE}/src/${file}" TARGET_DIRECTORY ssh
    APPEND PROPERTY COMPILE_DEFINITIONS ${from}=${to})
endfunction()

file(STRINGS native/seams/wrapped.txt wrapped REGEX "^[a-z]")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS native/seams/wrapped.txt)
foreach(line ${wrapped})
  string(REGEX MATCH "([a-z_]+) ([a-z_.]+)" _ "${line}")
  rename_in(${CMAKE_MATCH_2} ${CMAKE_MATCH_1} replaced_${CMAKE_MATCH_1})
endforeach()
# scp.c alone gets another channel: see native/seams/scp.h.
foreach(call new open_session request_exec read write poll is_eof send_eof close free)
  rename_in(scp.c ssh_channel_${call} scp_wire_${call})
endforeach()
# See native/seams/session.cpp.
rename_in(packet.c ssh_buffer_get_u8 read_packet_byte)
rename_in(kex.c ssh_find_all_matching match_algorithms)
# See native/seams/spare_key_pair.h.
rename_in(sntrup761.c sntrup761_keypair take_key_pair)
