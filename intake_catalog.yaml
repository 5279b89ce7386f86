# The results of `glmcube demo -o demo`, which are SIMULATED. For a study in another folder:
#     intake.open_catalog("intake_catalog.yaml").model1(folder="paper").to_dask()
description: Cubes, posteriors and theory curves of a glmcube study (by default the simulated demo)
metadata:
  parameters:
    folder:
      description: The study's folder or fsspec URL. Empty means demo/ beside this file.
      type: str
      default: ""
sources:
  theory:
    description: Theoretical flux against latitude, by least speed and by shower
    driver: &driver glmcube.intake_driver.Source
    args:
      <<: &where {folder: "{{ folder }}", default_folder: "{{ CATALOG_DIR }}/demo"}
      path: theory.zarr
  machine:
    description: "Cube of the pipeline's detections"
    driver: *driver
    args: {<<: *where, path: cubes/machine.zarr}
  human:
    description: "Cube of the vetted detections"
    driver: *driver
    args: {<<: *where, path: cubes/human.zarr}
  model1:
    description: "Posterior of Model 1: the reference: confidence 0.7"
    driver: *driver
    args: {<<: *where, path: posteriors/model1.zarr}
  model2:
    description: "Posterior of Model 2: vetted data, with a stereo term"
    driver: *driver
    args: {<<: *where, path: posteriors/model2.zarr}
  model3:
    description: "Posterior of Model 3: G16 alone"
    driver: *driver
    args: {<<: *where, path: posteriors/model3.zarr}
  model4:
    description: "Posterior of Model 4: G17 alone"
    driver: *driver
    args: {<<: *where, path: posteriors/model4.zarr}
  model5:
    description: "Posterior of Model 5: showers with free shapes"
    driver: *driver
    args: {<<: *where, path: posteriors/model5.zarr}
  model6:
    description: "Posterior of Model 6: showers with shapes from theory"
    driver: *driver
    args: {<<: *where, path: posteriors/model6.zarr}
  model7:
    description: "Posterior of Model 7: confidence 0.25"
    driver: *driver
    args: {<<: *where, path: posteriors/model7.zarr}
  model8:
    description: "Posterior of Model 8: confidence 0.5"
    driver: *driver
    args: {<<: *where, path: posteriors/model8.zarr}
  model9:
    description: "Posterior of Model 9: confidence 0.8"
    driver: *driver
    args: {<<: *where, path: posteriors/model9.zarr}
  model10:
    description: "Posterior of Model 10: confidence 0.9"
    driver: *driver
    args: {<<: *where, path: posteriors/model10.zarr}
  model11:
    description: "Posterior of Model 11: confidence 0.95"
    driver: *driver
    args: {<<: *where, path: posteriors/model11.zarr}
  model12:
    description: "Posterior of Model 12: confidence 0.99"
    driver: *driver
    args: {<<: *where, path: posteriors/model12.zarr}
