<?xml version="1.0" encoding="UTF-8"?>
<!-- The least of Axis2 that ODE needs: SOAP over HTTP, with ODE's own dispatchers and session handlers. -->
<axisconfig name="lockstep-ode">
  <parameter name="hotdeployment">false</parameter>
  <parameter name="servicePath">processes</parameter>

  <messageReceivers>
    <messageReceiver mep="http://www.w3.org/2004/08/wsdl/in-out" class="org.apache.axis2.receivers.RawXMLINOutMessageReceiver"/>
    <messageReceiver mep="http://www.w3.org/2004/08/wsdl/in-only" class="org.apache.axis2.receivers.RawXMLINOnlyMessageReceiver"/>
  </messageReceivers>

  <transportReceiver name="http" class="org.apache.axis2.transport.http.AxisServletListener"/>
  <transportSender name="http" class="org.apache.axis2.transport.http.CommonsHTTPTransportSender">
    <parameter name="PROTOCOL">HTTP/1.1</parameter>
    <parameter name="Transfer-Encoding">chunked</parameter>
  </transportSender>
  <transportSender name="https" class="org.apache.axis2.transport.http.CommonsHTTPTransportSender">
    <parameter name="PROTOCOL">HTTP/1.1</parameter>
    <parameter name="Transfer-Encoding">chunked</parameter>
  </transportSender>

  <phaseOrder type="InFlow">
    <phase name="Transport">
      <handler name="ServiceByUri" class="org.apache.axis2.dispatchers.RequestURIBasedDispatcher"/>
      <handler name="OperationByAction" class="org.apache.axis2.dispatchers.SOAPActionBasedDispatcher"/>
      <handler name="ServiceOfOde" class="org.apache.ode.axis2.hooks.ODEAxisServiceDispatcher"/>
    </phase>
    <phase name="Security"/>
    <phase name="Addressing">
      <handler name="OperationOfOde" class="org.apache.ode.axis2.hooks.ODEAxisOperationDispatcher"/>
    </phase>
    <phase name="PreDispatch"/>
    <phase name="Dispatch" class="org.apache.axis2.engine.DispatchPhase">
      <handler name="OperationByUri" class="org.apache.axis2.dispatchers.RequestURIOperationDispatcher"/>
    </phase>
    <phase name="ProcessHeader">
      <handler name="SessionIn" class="org.apache.ode.axis2.hooks.SessionInHandler"/>
    </phase>
  </phaseOrder>
  <phaseOrder type="OutFlow">
    <phase name="ProcessHeader">
      <handler name="SessionOut" class="org.apache.ode.axis2.hooks.SessionOutHandler"/>
    </phase>
    <phase name="MessageOut"/>
  </phaseOrder>
  <phaseOrder type="InFaultFlow">
    <phase name="PreDispatch"/>
    <phase name="Dispatch" class="org.apache.axis2.engine.DispatchPhase"/>
  </phaseOrder>
  <phaseOrder type="OutFaultFlow">
    <phase name="MessageOut"/>
  </phaseOrder>
</axisconfig>
