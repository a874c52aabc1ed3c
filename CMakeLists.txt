cmake_minimum_required(VERSION 3.18)
project(gpuvivid LANGUAGES NONE)

option(GPUVIVID_SANITIZE "Build with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

# NVRTC compiles these at run time.
install(DIRECTORY kernels DESTINATION gpuvivid)

# Without a compiler or Python's headers the package still installs, and runs on NumPy.
include(CheckLanguage)
check_language(CXX)
if(CMAKE_CXX_COMPILER)
  enable_language(CXX)
  find_package(Python 3.11 COMPONENTS Interpreter Development.Module ${SKBUILD_SABI_COMPONENT})
endif()
if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR NOT Python_Development.Module_FOUND)
  message(WARNING "No GCC or Clang with Python's headers: building without the native back end.")
  return()
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
find_package(Threads REQUIRED)
find_package(nanobind CONFIG REQUIRED)

# Writes a list of the functions marked GV_STEP in the headers that follow the file's name, so that
# a new one needs no registration.
function(list_steps output)
  set(steps "")
  foreach(header ${ARGN})
    file(READ ${header} text)
    string(REGEX MATCHALL "\nGV_STEP [A-Za-z0-9]+ [a-z0-9_]+" declarations "${text}")
    foreach(declaration ${declarations})
      string(REGEX REPLACE ".* " "" name "${declaration}")
      string(APPEND steps "GV_LISTED(${name})\n")
    endforeach()
  endforeach()
  file(GENERATE OUTPUT ${output} CONTENT "${steps}")
endfunction()

# The steps that also run on dual numbers come first, so a step has one number in both lists.
file(GLOB dual_headers CONFIGURE_DEPENDS kernels/color/*.h kernels/measures/*.h)
file(GLOB_RECURSE other_headers CONFIGURE_DEPENDS kernels/*.h)
list(REMOVE_ITEM other_headers ${dual_headers})
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${dual_headers} ${other_headers})
list_steps(dual_step_list.inc ${dual_headers})
list_steps(step_list.inc ${dual_headers} ${other_headers})
include_directories(${CMAKE_CURRENT_BINARY_DIR})

nanobind_add_module(_native NOMINSIZE STABLE_ABI kernels/cpu/module.cpp kernels/cpu/driver.cpp kernels/cpu/pool.cpp)
target_link_libraries(_native PRIVATE Threads::Threads)

if(GPUVIVID_SANITIZE)
  set(sanitizers -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)
  # Instrumented loops do not vectorise, so a higher level would only make the build slower.
  set(optimization -Og -g1 ${sanitizers})
  target_compile_options(_native PRIVATE ${optimization})
  target_link_options(_native PRIVATE ${sanitizers})
else()
  set(optimization -O3)
  if(CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
    # Interleaves the three channels' long chains, which otherwise wait on their own latency.
    list(APPEND optimization -fschedule-insns -fsched-pressure)
  endif()
endif()

# Compiles an engine for one instruction set, whose flags follow the name.
function(add_engine name)
  add_library(${name} OBJECT kernels/cpu/engine.cpp kernels/cpu/dual_steps.cpp)
  target_compile_definitions(${name} PRIVATE GV_ENGINE=${name}_engine GV_DUAL_STEPS=${name}_dual_steps)
  # Contraction stays off so that every engine rounds as NumPy and CUDA do.
  target_compile_options(${name} PRIVATE
    ${optimization} -Wall -Wno-psabi -fno-math-errno -fno-trapping-math -ffp-contract=off ${ARGN})
  target_link_libraries(_native PRIVATE ${name})
endfunction()

add_engine(baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT CMAKE_OSX_ARCHITECTURES MATCHES "arm64")
  target_compile_definitions(_native PRIVATE GV_X86)
  add_engine(avx2 -mavx2 -mfma -mtune=skylake)
  add_engine(avx512 -mavx2 -mfma -mavx512f -mavx512bw -mavx512dq -mavx512vl
    -mtune=skylake-avx512 -mprefer-vector-width=512)
endif()

install(TARGETS _native DESTINATION gpuvivid)
