cmake_minimum_required(VERSION 3.20.6...3.22.6 FATAL_ERROR)

project(BrainNorm)

# The project has no public address yet, and Slicer refuses an empty one.
set(EXTENSION_HOMEPAGE "NA")
set(EXTENSION_ICONURL "NA")
set(EXTENSION_SCREENSHOTURLS "NA")
set(EXTENSION_CONTRIBUTORS "The BrainNorm contributors")
set(EXTENSION_DESCRIPTION "Brain spatial normalization, with a report that shows whether to trust each result.")
set(EXTENSION_DEPENDS "NA")
set(EXTENSION_LICENSE_FILE "${CMAKE_CURRENT_SOURCE_DIR}/LICENSE")
set(EXTENSION_README_FILE "${CMAKE_CURRENT_SOURCE_DIR}/README.md")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

# Install every file that matches one of the patterns, so that a new file needs no edit here.
function(brainnorm_install name)
  file(GLOB_RECURSE files CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" ${ARGN})
  list(FILTER files EXCLUDE REGEX "(^|/)(__pycache__/|\\.)")
  set(scripts ${files})
  set(resources ${files})
  list(FILTER scripts INCLUDE REGEX "\\.py$")
  list(FILTER resources EXCLUDE REGEX "\\.py$")
  slicerMacroBuildScriptedModule(NAME ${name} SCRIPTS ${scripts} RESOURCES ${resources})
endfunction()

# Called from a module's folder, which holds <name>.py, <name>Lib and Resources.
function(brainnorm_module name)
  brainnorm_install(${name} ${name}.py ${name}Lib/* Resources/*)
  if(BUILD_TESTING)
    slicer_add_python_unittest(SCRIPT ${name}.py)
  endif()
endfunction()

# Each module's Help links to the manual.
brainnorm_install(BrainNormPackages brainnorm/* brainnorm_slicer/* docs/* Resources/Screenshots/*)
add_subdirectory(ScanNormalization)
add_subdirectory(AGSN)
add_subdirectory(CraniumScaling)
add_subdirectory(TemplateBuilder)
add_subdirectory(CSMEvaluation)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
