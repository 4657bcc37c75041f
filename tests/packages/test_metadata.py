"""The SDK's own pyproject.toml says what the root's does."""

import tomllib

import pytest


@pytest.fixture
def projects(checkout):
    files = (checkout / "pyproject.toml", checkout / "client_sdk/pyproject.toml")
    return [tomllib.loads(file.read_text()) for file in files]


def test_both_have_one_version_and_one_build(projects):
    root, sdk = projects
    assert sdk["project"]["version"] == root["project"]["version"]
    assert sdk["project"]["requires-python"] == root["project"]["requires-python"]
    assert sdk["build-system"] == root["build-system"]


def test_the_sdk_has_the_roots_minimums(projects):
    root, sdk = (set(project["project"]["dependencies"]) for project in projects)
    assert sdk < root
