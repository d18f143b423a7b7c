cmake_minimum_required(VERSION 3.10)
project(racing_training)

find_package(catkin REQUIRED)
catkin_python_setup()
catkin_package()
