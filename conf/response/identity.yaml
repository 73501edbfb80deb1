# @package task.response
name: identity
