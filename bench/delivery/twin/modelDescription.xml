<?xml version="1.0" encoding="UTF-8"?>
{% macro unit(name) %}{% if name in twin.units %} unit="{{ twin.units[name] }}"{% endif %}{% endmacro %}
<fmiModelDescription fmiVersion="2.0" modelName="{{ name }}" guid="{{ guid }}"
    description="{{ twin.description }}" generationTool="rombench" variableNamingConvention="flat">
  <CoSimulation modelIdentifier="{{ identifier }}" canHandleVariableCommunicationStepSize="true"
      canInterpolateInputs="true" canGetAndSetFMUstate="true" canSerializeFMUstate="true"
      canNotUseMemoryManagementFunctions="true">
    <SourceFiles>
      <File name="{{ source }}"/>
    </SourceFiles>
  </CoSimulation>
  {% if twin.units %}
  <UnitDefinitions>
    {% for each in twin.units.values() | unique(case_sensitive=true) %}
    <Unit name="{{ each }}"/>
    {% endfor %}
  </UnitDefinitions>
  {% endif %}
  <LogCategories>
    <Category name="logStatusError"/>
  </LogCategories>
  <DefaultExperiment startTime="{{ times[0] }}" stopTime="{{ times[-1] }}" stepSize="{{ '%.12g' % step }}"/>
  <ModelVariables>
    {% for each, ends in twin.inputs.items() %}
    <ScalarVariable name="{{ each }}" valueReference="{{ loop.index0 }}" causality="input"
        description="{{ 'From %g to %g in the training runs' % ends }}">
      <Real start="{{ starts[loop.index0] }}"{{ unit(each) }}/>
    </ScalarVariable>
    {% endfor %}
    {% for each in twin.outputs %}
    <ScalarVariable name="{{ each }}" valueReference="{{ starts | length + loop.index0 }}" causality="output">
      <Real{{ unit(each) }}/>
    </ScalarVariable>
    {% endfor %}
  </ModelVariables>
  <ModelStructure>
    {% for list in ["Outputs", "InitialUnknowns"] %}
    <{{ list }}>
      {% for inputs in direct %}
      <Unknown index="{{ starts | length + loop.index }}"{% if list == "Outputs" or not twin.starting.any() %} dependencies="{{ inputs | join(' ') }}"{% endif %}/>
      {% endfor %}
    </{{ list }}>
    {% endfor %}
  </ModelStructure>
</fmiModelDescription>
