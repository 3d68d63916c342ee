"""A made-up CGMES 2.4 model: an infeed at 20 kV, a line of 2 + 4j ohms, a load and a motor."""

CIM = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
PROFILES = {"EQ": "EquipmentCore/3/1", "SSH": "SteadyStateHypothesis/1/1", "TP": "Topology/4/1"}


def thing(kind, name, **properties):
    """A name with # describes a thing further. `Class_field` is `Class.field`; # refers to one."""
    lines = [f'<cim:{kind} rdf:{"about" if name[0] == "#" else "ID"}="{name}">']
    if name[0] != "#":
        properties["IdentifiedObject_name"] = name.strip("_").title()
    for key, value in properties.items():
        tag = f"cim:{key.replace('_', '.')}"
        is_link = "#" in str(value)
        lines.append(f'<{tag} rdf:resource="{value}"/>' if is_link else f"<{tag}>{value}</{tag}>")
    return "\n".join([*lines, f"</cim:{kind}>"])


def document(profile, things):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<rdf:RDF xmlns:cim="{CIM}" xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"
 xmlns:entsoe="http://entsoe.eu/CIM/SchemaExtension/3/1#"
 xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<md:FullModel rdf:about="urn:uuid:{profile}">
<md:Model.profile>http://entsoe.eu/CIM/{PROFILES[profile]}</md:Model.profile>
</md:FullModel>
{"".join(things)}
</rdf:RDF>""".encode()


def model():
    """Return the files of the model by name. The load draws 3 MW, and the motor 1 MW."""
    equipment = [
        thing("BaseVoltage", "_20", BaseVoltage_nominalVoltage=20),
        thing("Substation", "_town"),
        thing(
            "VoltageLevel",
            "_level",
            VoltageLevel_Substation="#_town",
            VoltageLevel_BaseVoltage="#_20",
        ),
        thing("ExternalNetworkInjection", "_infeed", RegulatingCondEq_RegulatingControl="#_hold"),
        thing(
            "RegulatingControl",
            "_hold",
            RegulatingControl_Terminal="#_infeed1",
            RegulatingControl_mode=f"{CIM}RegulatingControlModeKind.voltage",
        ),
        thing(
            "ACLineSegment",
            "_cable",
            Conductor_length=10,
            ACLineSegment_r=2,
            ACLineSegment_x=4,
            ACLineSegment_bch=0,
            ACLineSegment_gch=0,
            ConductingEquipment_BaseVoltage="#_20",
        ),
        thing("OperationalLimitSet", "_limits", OperationalLimitSet_Terminal="#_cable1"),
        thing(
            "CurrentLimit",
            "_limit",
            CurrentLimit_value=100,
            OperationalLimit_OperationalLimitSet="#_limits",
        ),
        thing("EnergyConsumer", "_dairy"),
        thing(
            "AsynchronousMachine",
            "_pump",
            AsynchronousMachine_ratedMechanicalPower=2,
            RotatingMachine_ratedPowerFactor=0.9,
        ),
    ]
    state = [
        thing(
            "ExternalNetworkInjection",
            "#_infeed",
            ExternalNetworkInjection_referencePriority=1,
            ExternalNetworkInjection_p=0,
            ExternalNetworkInjection_q=0,
            RegulatingCondEq_controlEnabled="true",
        ),
        thing(
            "RegulatingControl",
            "#_hold",
            RegulatingControl_targetValue=20,
            RegulatingControl_enabled="true",
        ),
        thing("EnergyConsumer", "#_dairy", EnergyConsumer_p=3, EnergyConsumer_q=0.5),
        thing("AsynchronousMachine", "#_pump", RotatingMachine_p=1, RotatingMachine_q=0.5),
    ]
    topology = [
        thing(
            "TopologicalNode",
            node,
            TopologicalNode_BaseVoltage="#_20",
            TopologicalNode_ConnectivityNodeContainer="#_level",
        )
        for node in ("_near", "_far")
    ]
    ends = {"infeed": ["near"], "cable": ["near", "far"], "dairy": ["far"], "pump": ["far"]}
    for name, nodes in ends.items():
        for number, node in enumerate(nodes, 1):
            terminal = f"_{name}{number}"
            equipment.append(
                thing(
                    "Terminal",
                    terminal,
                    Terminal_ConductingEquipment=f"#_{name}",
                    ACDCTerminal_sequenceNumber=number,
                )
            )
            state.append(thing("Terminal", f"#{terminal}", ACDCTerminal_connected="true"))
            topology.append(thing("Terminal", f"#{terminal}", Terminal_TopologicalNode=f"#_{node}"))
    things = {"EQ": equipment, "SSH": state, "TP": topology}
    return {f"{profile}.xml": document(profile, things[profile]) for profile in things}
