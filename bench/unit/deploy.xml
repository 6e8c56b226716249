<?xml version="1.0" encoding="UTF-8"?>
<deploy xmlns="http://www.apache.org/ode/schemas/dd/2007/03" xmlns:b="urn:lockstep:bench">
  <process name="b:Echo">
    <active>true</active>
    <provide partnerLink="client"><service name="b:Echo" port="Port"/></provide>
  </process>
  <process name="b:OneCall">
    <active>true</active>
    <provide partnerLink="client"><service name="b:OneCall" port="Port"/></provide>
    <invoke partnerLink="worker"><service name="b:Worker" port="Port"/></invoke>
  </process>
  <process name="b:TenCalls">
    <active>true</active>
    <provide partnerLink="client"><service name="b:TenCalls" port="Port"/></provide>
    <invoke partnerLink="worker"><service name="b:Worker" port="Port"/></invoke>
  </process>
  <process name="b:Conversation">
    <active>true</active>
    <provide partnerLink="client"><service name="b:Conversation" port="Port"/></provide>
  </process>
  <process name="b:Account">
    <active>true</active>
    <provide partnerLink="client"><service name="b:Account" port="Port"/></provide>
  </process>
  <process name="b:Racing">
    <active>true</active>
    <provide partnerLink="client"><service name="b:Racing" port="Port"/></provide>
    <invoke partnerLink="worker"><service name="b:Worker" port="Port"/></invoke>
  </process>
  <process name="b:ServiceCall">
    <active>true</active>
    <provide partnerLink="client"><service name="b:ServiceCall" port="Port"/></provide>
    <invoke partnerLink="worker"><service name="b:ReplicatedWorker" port="Port"/></invoke>
  </process>
  <process name="b:FanOut">
    <active>true</active>
    <provide partnerLink="client"><service name="b:FanOut" port="Port"/></provide>
    <invoke partnerLink="worker"><service name="b:Worker" port="Port"/></invoke>
  </process>
  <process name="b:Gathering">
    <active>true</active>
    <provide partnerLink="client"><service name="b:Gathering" port="Port"/></provide>
    <invoke partnerLink="worker"><service name="b:Worker" port="Port"/></invoke>
  </process>
  <process name="b:Backlog">
    <active>true</active>
    <provide partnerLink="client"><service name="b:Backlog" port="Port"/></provide>
    <invoke partnerLink="worker"><service name="b:ReplicatedWorker" port="Port"/></invoke>
  </process>
</deploy>
