function refuse(options)
% Fail if an option is left that was not understood.
if ~isempty(options)
    error('mmpgd:option', 'the option %s is not supported in Octave', strtrim(disp(options{1})));
end
end
