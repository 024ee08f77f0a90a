within Modelica.Utilities.Files;

function loadResource "A table finds its own file, from a path or from a modelica:// address"
  input String uri;
  output String fileReference = uri;
end loadResource;
