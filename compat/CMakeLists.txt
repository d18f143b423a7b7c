# Each folder here stands in for the upstream package of its name. They are not catkin packages,
# which would collide with upstream's in one workspace, but Python modules at the very end of
# PYTHONPATH: upstream's win whichever tool builds them, and in whatever order.
cmake_minimum_required(VERSION 3.10)
project(racing_compat)

find_package(catkin REQUIRED COMPONENTS genpy geometry_msgs std_msgs)
catkin_package()
catkin_add_env_hooks(50.racing_compat SHELLS sh DIRECTORY ${PROJECT_SOURCE_DIR}/env-hooks)

set(modules ${CATKIN_DEVEL_PREFIX}/${CATKIN_PACKAGE_SHARE_DESTINATION}/python)
file(MAKE_DIRECTORY ${modules})
#catkin_lint: ignore_once external_directory
install(DIRECTORY ${modules} DESTINATION ${CATKIN_PACKAGE_SHARE_DESTINATION})

# Generates the module PACKAGE.KIND, where KIND is msg or srv.
function(generate_module package kind generator)
  file(GLOB definitions ${package}/${kind}/*.${kind})
  if(definitions)
    set(folder ${modules}/${package}/${kind})
    set(run ${CATKIN_ENV} ${PYTHON_EXECUTABLE} ${generator} -p ${package} -o ${folder})
    add_custom_command(
      OUTPUT ${folder}/__init__.py
      DEPENDS ${definitions}
      COMMAND ${run} ${definitions}
        -I${package}:${PROJECT_SOURCE_DIR}/${package}/msg
        -Igeometry_msgs:${geometry_msgs_DIR}/../msg
        -Istd_msgs:${std_msgs_DIR}/../msg
      COMMAND ${run} --initpy)
    add_custom_target(${PROJECT_NAME}_${package}_${kind} ALL DEPENDS ${folder}/__init__.py)
  endif()
endfunction()

foreach(package gazebo_msgs mav_msgs mavros_msgs quadrotor_msgs sbus_bridge snap_msgs)
  find_path(${PROJECT_NAME}_upstream_${package} share/${package}/package.xml
    PATHS ${CMAKE_PREFIX_PATH} /usr NO_DEFAULT_PATH)
  if(${PROJECT_NAME}_upstream_${package} OR package IN_LIST CATKIN_ORDERED_PACKAGES)
    message(STATUS "Using upstream's ${package}")
    file(REMOVE_RECURSE ${modules}/${package})
  else()
    generate_module(${package} msg ${GENMSG_PY_BIN})
    generate_module(${package} srv ${GENSRV_PY_BIN})
  endif()
endforeach()
