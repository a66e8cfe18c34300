"""The code behind `arealab setup`, `arealab lab` and `arealab present`.

It compiles the kernels, copies the chapters as notebooks, and starts JupyterLab or the gallery. It may import any other
package.
"""
