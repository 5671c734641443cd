# Builds one of the folders here, named by PACKAGE. The ROS wheels lack these packages, and the
# same fields under the same names are enough to talk to the real ones.
cmake_minimum_required(VERSION 3.16)
project(${PACKAGE})

set(needed builtin_interfaces geometry_msgs std_msgs)
foreach(name ament_cmake rosidl_default_generators ${needed})
  find_package(${name} REQUIRED)
endforeach()

file(GLOB interfaces RELATIVE ${PROJECT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${interfaces} DEPENDENCIES ${needed})
ament_package()
