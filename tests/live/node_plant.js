// A node-opcua server for test_node_opcua.py, on loopback, which announces itself to nobody.
// Each line of standard input is [tag, value, milliseconds since 1970, quality], or ["refuse", flag].
const opcua = require("node-opcua");
const readline = require("readline");

async function main(port, folder) {
  const certificates = (name) => new opcua.OPCUACertificateManager({ rootFolder: `${folder}/${name}` });
  const server = new opcua.OPCUAServer({
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    port,
    registerServerMethod: opcua.RegisterServerMethod.HIDDEN,
    serverCertificateManager: certificates("server"),
    userCertificateManager: certificates("users"),
  });
  await server.initialize();
  const { addressSpace } = server.engine;
  const namespace = addressSpace.registerNamespace("urn:fmu-observers:plant");
  const identity = (name, dataType = "Double") =>
    ({ organizedBy: addressSpace.rootFolder.objects, nodeId: `s=${name}`, browseName: name, dataType });
  const double = (value) => ({ dataType: "Double", value });

  const pushed = {};
  for (const name of ["u", "x", ...Array.from({ length: 12 }, (_, i) => `v${i}`)]) {
    pushed[name] = namespace.addVariable(identity(name));
  }
  pushed.slow = namespace.addVariable({ ...identity("slow"), minimumSamplingInterval: 1000 });
  pushed.millimetres = namespace.addAnalogDataItem({
    ...identity("millimetres"),
    engineeringUnits: opcua.standardUnits.millimetre,
    engineeringUnitsRange: { low: 0, high: 5000 },
  });

  // These two give x's value at each look: one with that moment as its source time, one without any.
  const scanned = (name, stamps) => namespace.addVariable({
    ...identity(name),
    minimumSamplingInterval: 50,
    value: { timestamped_get: () => new opcua.DataValue({ value: pushed.x.readValue().value, ...stamps() }) },
  });
  scanned("scanned", () => ({ sourceTimestamp: new Date() }));
  const unstamped = scanned("unstamped", () => ({ serverTimestamp: new Date() }));
  const readValue = unstamped.readValue.bind(unstamped);
  unstamped.readValue = (...given) => Object.assign(readValue(...given), { sourceTimestamp: null });

  let refuses = false;
  for (const [name, dataType] of [["out", "Float"], ["health", "Int16"], ["count", "Int16"]]) {
    let value = -1;
    const set = (variant) => {
      if (refuses) return opcua.StatusCodes.BadNoCommunication;
      value = variant.value;
      return opcua.StatusCodes.Good;
    };
    const get = () => new opcua.Variant({ dataType, value });
    namespace.addVariable({ ...identity(name, dataType), minimumSamplingInterval: 100, value: { get, set } });
  }

  await server.start();
  console.log("listening");
  for await (const line of readline.createInterface({ input: process.stdin })) {
    const [name, value, time, quality] = JSON.parse(line);
    if (name === "refuse") refuses = value;
    else pushed[name].setValueFromSource(double(value), opcua.StatusCodes[quality], new Date(time));
    console.log("done");
  }
  process.exit();
}

main(Number(process.argv[2]), process.argv[3]);
