# The results of `glmcube demo -o demo`, which are SIMULATED. For a study in another folder:
#     intake.open_catalog("intake_catalog.yaml")(folder="paper")
description: Cubes, posteriors and theory curves of a glmcube study (by default the simulated demo)
sources:
  theory:
    # This class lets the catalogue take `folder`.
    cls: glmcube.intake_driver.StudiesEntry
    kwargs:
      name: theory
      description: Theoretical flux against latitude, by least speed and by shower
      driver: &driver glmcube.intake_driver.Source
      args: {path: theory.zarr, default_folder: &demo "{{ CATALOG_DIR }}/demo"}
  machine:
    description: "Cube of the pipeline's detections"
    driver: *driver
    args: {path: cubes/machine.zarr, default_folder: *demo}
  human:
    description: "Cube of the vetted detections"
    driver: *driver
    args: {path: cubes/human.zarr, default_folder: *demo}
  directional:
    description: "Cube of detections from sources with known directions"
    driver: *driver
    args: {path: cubes/directional.zarr, default_folder: *demo}
  model1:
    description: "Posterior of Model 1: the reference: confidence 0.7"
    driver: *driver
    args: {path: posteriors/model1.zarr, default_folder: *demo}
  model2:
    description: "Posterior of Model 2: vetted data, with a stereo term"
    driver: *driver
    args: {path: posteriors/model2.zarr, default_folder: *demo}
  model3:
    description: "Posterior of Model 3: G16 alone"
    driver: *driver
    args: {path: posteriors/model3.zarr, default_folder: *demo}
  model4:
    description: "Posterior of Model 4: G17 alone"
    driver: *driver
    args: {path: posteriors/model4.zarr, default_folder: *demo}
  model5:
    description: "Posterior of Model 5: showers with free shapes"
    driver: *driver
    args: {path: posteriors/model5.zarr, default_folder: *demo}
  model6:
    description: "Posterior of Model 6: showers with shapes from theory"
    driver: *driver
    args: {path: posteriors/model6.zarr, default_folder: *demo}
  model7:
    description: "Posterior of Model 7: confidence 0.25"
    driver: *driver
    args: {path: posteriors/model7.zarr, default_folder: *demo}
  model8:
    description: "Posterior of Model 8: confidence 0.5"
    driver: *driver
    args: {path: posteriors/model8.zarr, default_folder: *demo}
  model9:
    description: "Posterior of Model 9: confidence 0.8"
    driver: *driver
    args: {path: posteriors/model9.zarr, default_folder: *demo}
  model10:
    description: "Posterior of Model 10: confidence 0.9"
    driver: *driver
    args: {path: posteriors/model10.zarr, default_folder: *demo}
  model11:
    description: "Posterior of Model 11: confidence 0.95"
    driver: *driver
    args: {path: posteriors/model11.zarr, default_folder: *demo}
  model12:
    description: "Posterior of Model 12: confidence 0.99"
    driver: *driver
    args: {path: posteriors/model12.zarr, default_folder: *demo}
  speeds:
    description: "Posterior of directional sources: slow, fast, Leonids and Perseids"
    driver: *driver
    args: {path: posteriors/speeds.zarr, default_folder: *demo}
