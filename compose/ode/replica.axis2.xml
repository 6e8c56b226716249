<?xml version="1.0" encoding="UTF-8"?>
<!--
  What conf/axis2.xml of an engine behind a sidecar needs besides its usual content.

  ODE makes a throwaway service for most invokes, and Axis2 keeps each one that has a binding for ever. With these it has none.
  The sidecar turns them on again for the services of its units.
-->
<axisconfig>
  <parameter name="disableREST">true</parameter>
  <parameter name="disableSOAP11">true</parameter>
  <parameter name="disableSOAP12">true</parameter>
</axisconfig>
